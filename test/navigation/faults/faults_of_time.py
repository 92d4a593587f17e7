"""Stamps that are missing, wrong, repeated, late or on another clock."""

import numpy as np
import pytest
from fault_kit import (
    START_NS,
    Case,
    all_of,
    base,
    case,
    cleared,
    edited,
    in_arrival_order,
    navigate,
    once,
    same,
    seconds,
    shifted,
    silence,
    untouched,
)

from ins_observer_ros import GnssFix, GnssVelocity, ImuSample, WheelSpeed
from ins_observer_ros.sim import Rig

LONG = {"duration_s": 60.0}


@case(imu=(ImuSample,), fix=(GnssFix,), both=(ImuSample, GnssFix))
def zero_stamps(kinds):
    notices = {"imu_stamps" if k is ImuSample else "fix_stamps": "header.stamp" for k in kinds}
    return Case(edited(kinds, {"stamp_ns": 0}), same(), notices)


@case(imu=(ImuSample, "imu_stamps"), fix=(GnssFix, "fix_stamps"))
def stamps_zero_for_a_while(variant):
    run = edited(variant[0], {"stamp_ns": 0}, 20.0, 30.0)
    return Case(run, all_of(untouched, cleared), {variant[1]: "arrival times"})


@case(imu=(ImuSample, "imu_stamps"), fix=(GnssFix, "fix_stamps"))
def whole_second_stamps(variant):
    run = edited(variant[0], lambda s: [s._replace(stamp_ns=s.stamp_ns // 10**9 * 10**9)])
    return Case(run, same(), {variant[1]: "do not advance"})


@case(constant=10**15, in_microseconds=1000)
def fix_stamps_divided(divisor):
    run = edited(GnssFix, lambda s: [s._replace(stamp_ns=s.stamp_ns // divisor)], run=base(**LONG))
    return Case(run, same(35.0), {"fix_stamps": "do not advance"}, may_name=("fix_too_late",))


@case()
def imu_stamps_in_bunches():
    def on_receipt(sample):
        at_ns = -(-sample.stamp_ns // 40_000_000) * 40_000_000
        at_ns += (sample.stamp_ns - at_ns) // 1000
        return [sample._replace(stamp_ns=at_ns, arrival_ns=at_ns)]

    return Case(in_arrival_order(edited(ImuSample, on_receipt)), same())


@case(gps_time=18.0, behind=-18.0, time_zone=7200.0, hours_behind=-10800.0)
def fix_clock_offset(offset_s):
    words = f"{abs(offset_s):.1f} s {'ahead' if offset_s > 0 else 'behind'}"
    return Case(edited(GnssFix, shifted("stamp_ns", offset_s)), same(), {"fix_clock": words})


@case()
def fix_clock_just_ahead():
    """The first fixes are applied at the wrong time, so the start is a poor one."""
    run = edited(GnssFix, shifted("stamp_ns", 0.8), run=base(**LONG))
    return Case(run, same(40.0), {"fix_clock": "0.8 s ahead"})


@case(forward=37.0, backward=-5.0)
def fix_clock_steps_and_returns(step_s):
    run = edited(GnssFix, shifted("stamp_ns", step_s), 20.0, 33.0)
    return Case(run, all_of(same(), cleared), {"fix_clock": f"{abs(step_s):.1f} s"})


@case()
def fix_clock_drifts():
    run = edited(GnssFix, lambda s: shifted("stamp_ns", 100.0 + 0.003 * seconds(s))(s))
    return Case(run, same(), {"fix_clock": "100.0 s ahead"})


@case()
def imu_counts_from_boot():
    run = edited(ImuSample, lambda s: [s._replace(stamp_ns=s.stamp_ns - START_NS)])
    return Case(run, same(shift_s=-START_NS / 1e9), {"fix_clock": "ahead"})


@case()
def aids_on_other_clocks():
    run = edited(
        WheelSpeed, shifted("stamp_ns", -3600), run=base(rig=Rig(aids=("wheel", "velocity")))
    )
    run = edited(GnssVelocity, {"stamp_ns": 0}, run=run)

    def both_are_used(case, outcome):
        inputs = outcome.health.inputs
        assert inputs["wheel"].used > 200
        assert inputs["velocity"].used > 200

    notices = {"wheel_clock": "3600.0 s behind", "velocity_stamps": "zero"}
    return Case(run, all_of(same(), both_are_used), notices, may_name=("wheel_too_late",))


@case(repeated=-0.01, back_300_ns=-0.0100003, ahead=0.6, next_year=3e7, zero=-START_NS / 1e9)
def one_wrong_imu_stamp(error_s):
    def one_is_lost(case, outcome):
        assert len(outcome.estimates) == len(case.run.truth.t_s) - 1

    return Case(once(ImuSample, shifted("stamp_ns", error_s)), all_of(untouched, one_is_lost))


@case(repeated=-0.2, ahead=10.0, next_year=3e7, last_year=-3e7)
def one_wrong_fix_stamp(error_s):
    return Case(once(GnssFix, shifted("stamp_ns", error_s)), untouched)


@case()
def first_imu_stamp_wrong():
    run = once(ImuSample, shifted("stamp_ns", -86400.0), 0.0)
    return Case(run, same(), {"time_jump": "+86400.0 s"}, resets=1)


@case()
def every_fix_twice():
    return Case(edited(GnssFix, lambda s: [s, s]), untouched, dropped={("fix", "repeated"): 226})


@case(forward=3600.0, backward=-30.0, slightly_backward=-0.5)
def system_clock_is_set(step_s):
    run = edited((ImuSample, GnssFix), shifted("stamp_ns", step_s), 15.0, run=base(**LONG))
    expect = all_of(same(40.0, shift_s=step_s), cleared)
    notices, also = {"time_jump": f"{step_s:+.1f} s"}, ("imu_stamp_not_increasing",)
    return Case(run, expect, notices, also, resets=1, rewinds=int(step_s < -1))


@case()
def imu_clock_alone_is_set():
    run = edited(ImuSample, shifted("stamp_ns", 18.0), 15.0, run=base(**LONG))
    notices = {"time_jump": "+18.0 s", "fix_clock": "18.0 s behind"}
    return Case(run, same(40.0, shift_s=18.0), notices, resets=1)


@case(bag_time=0.0, wall_time=45.01)
def played_twice(arrival_shift_s):
    again = edited((ImuSample, GnssFix), shifted("arrival_ns", arrival_shift_s))

    def repeats_itself(case, outcome):
        first, second = outcome.estimates[4500], outcome.estimates[-1]
        assert second.stamp_ns == first.stamp_ns
        assert second.map_frame.origin == outcome.estimates[100].map_frame.origin
        assert second.position_map_m == pytest.approx(first.position_map_m, abs=0.2)
        same()(case, outcome._replace(estimates=outcome.estimates[4501:]))

    run = base()._replace(samples=base().samples + again.samples)
    return Case(run, repeats_itself, {"time_jump": "-45.0 s"}, resets=1, rewinds=1)


@case(s_05=0.5, s_2=2.0, s_60=60.0)
def imu_silent(gap_s):
    run = edited(ImuSample, silence, 15.0, 15.0 + gap_s, run=base(duration_s=60.0 + gap_s))
    expect = all_of(same(40.0 + gap_s), cleared)
    notices = {"imu_gap": f"{gap_s:.1f} s"}
    return Case(run, expect, notices, may_name=("fix_ahead_of_imu",), resets=None)


def as_in_order(case, outcome):
    """Once the last fix is in, nothing is left of the lateness."""
    last = outcome.estimates[-1]
    in_order = navigate(edited(GnssFix, silence, 44.0).samples).estimates[-1]
    assert last.position_map_m == pytest.approx(in_order.position_map_m, abs=1e-6)
    assert last.q_map_base == pytest.approx(in_order.q_map_base, abs=1e-8)
    assert len(outcome.estimates) == len(case.run.truth.t_s)


@case(late=(0.3, 1), out_of_order=(0.5, 2), at_the_limit=(1.0, 3))
def late_fixes(variant):
    lateness_s, every = variant
    run = edited(GnssFix, silence, 44.0)
    run = edited(GnssFix, shifted("arrival_ns", lateness_s), 0.1, every=every, run=run)
    return Case(in_arrival_order(run), as_in_order)


@case()
def fixes_past_the_lateness_limit():
    run = edited(GnssFix, shifted("arrival_ns", 1.5), 30.0, 32.0, every=2)
    return Case(in_arrival_order(run), same(), dropped={("fix", "too_late"): 5})


@case()
def imu_samples_queue_up():
    """The receiver falls 3 s behind on the IMU's topic, and stays there."""

    def queued(sample):
        return shifted("arrival_ns", np.clip(seconds(sample) - 25.0, 0.0, 3.0))(sample)

    return Case(in_arrival_order(edited(ImuSample, queued)), untouched)


@case()
def fixes_held_up_for_10_s():
    """Then they all come within half a second. Those too old must not pass for new."""

    def held_up(fix):
        return shifted("arrival_ns", 0.95 * (30.5 - seconds(fix)))(fix)

    run = in_arrival_order(edited(GnssFix, held_up, 20.0, 30.5, run=base(**LONG)))
    dropped = {("fix", "too_late"): 48}
    return Case(run, same(40.0), {"fix_too_late": "max_lateness"}, ("fix_outage",), dropped=dropped)
