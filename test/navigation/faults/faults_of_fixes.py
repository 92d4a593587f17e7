"""Fixes that are void, mislabelled, wrong or missing."""

import math

import numpy as np
from fault_kit import (
    RTK,
    Case,
    all_of,
    base,
    case,
    clean,
    cleared,
    edited,
    once,
    rms,
    same,
    seconds,
    silence,
    untouched,
)

from ins_observer_ros import GnssFix
from ins_observer_ros.sim import SensorErrors

NAN = math.nan


def moved(north_m):
    return lambda fix: [fix._replace(latitude_deg=fix.latitude_deg + north_m / 111_200.0)]


def datum_is_at_the_start(case, outcome):
    assert math.hypot(*outcome.estimates[-1].map_frame.to_local(48.0, 11.0, 500.0)) < 15.0


@case(zero=(0.0,) * 3, negative=(-1.0,) * 3, nan=(NAN,) * 3)
def unusable_covariance(sd_m):
    run = edited(GnssFix, {"sd_enu_m": sd_m})
    return Case(run, untouched, parameters={"gnss.default_sd": 1.0})


@case(none=None, zero=(0.0,) * 3)
def default_deviation_is_twice_the_truth(sd_m):
    notices = {"fix_covariance": "2 m is assumed. Set gnss.default_sd"}
    return Case(edited(GnssFix, {"sd_enu_m": sd_m}), same(), notices)


@case(from_the_second=0.2, from_the_first=0.0)
def every_fourth_altitude_nan(start_s):
    run = edited(GnssFix, {"altitude_m": NAN}, start_s, every=4)
    return Case(run, all_of(same(), datum_is_at_the_start), resets=None)


@case()
def all_altitudes_nan():
    def height_is_held(case, outcome):
        assert max(abs(estimate.position_map_m[2]) for estimate in outcome.estimates) < 30.0

    run = edited(GnssFix, {"altitude_m": NAN})
    return Case(run, all_of(same(axes=2), height_is_held), {"fix_altitude": "no altitude"})


@case()
def altitude_comes_after_10_s():
    run = edited(GnssFix, {"altitude_m": NAN}, 0.0, 10.0, run=base(duration_s=55.0))
    return Case(run, all_of(same(35.0), cleared), {"fix_altitude": ""}, resets=1)


@case(
    no_fix_nan=(-1, NAN, "no_fix"),
    no_fix_zero=(-1, 0.0, "no_fix"),
    zero=(0, 0.0, "zero_position"),
    nan=(0, NAN, "not_finite"),
    off_the_globe=(0, 400.0, "out_of_range"),
)
def void_fixes_first_and_in_mid_run(variant):
    status, value, reason = variant
    void = {"status": status, "latitude_deg": value, "longitude_deg": value, "stamp_ns": 0}
    run = edited(GnssFix, void, 30.0, 31.0, run=edited(GnssFix, void, 0.0, 0.6))
    return Case(run, all_of(same(), datum_is_at_the_start), dropped={("fix", reason): 8})


@case()
def no_fix_for_the_first_5_s():
    run = edited(GnssFix, {"status": -1}, 0.0, 5.0, run=base(duration_s=50.0))
    return Case(run, all_of(same(30.0), cleared), {"no_fix": "antenna"})


@case(next_town=20e3, abroad=900e3)
def stale_first_fix(distance_m):
    run = once(GnssFix, moved(distance_m), 0.0)

    def datum_moves_to_the_vehicle(case, outcome):
        assert math.hypot(*outcome.estimates[-1].position_map_m) < 60.0

    return Case(run, all_of(same(), datum_moves_to_the_vehicle), {"fix_jump": "datum"}, resets=1)


@case()
def unknown_status():
    def waits(case, outcome):
        assert {estimate.status.value for estimate in outcome.estimates} == {"waiting"}

    run = edited(GnssFix, {"status": -2}, run=base(duration_s=5.0))
    return Case(run, waits, {"fix_status": "gnss.accept_unknown_status"})


@case()
def unknown_status_accepted():
    parameters = {"gnss.accept_unknown_status": True}
    return Case(edited(GnssFix, {"status": -2}), untouched, parameters=parameters)


def is_not_locked_out(most_m):
    def expect(case, outcome):
        fixes, errors = outcome.health.inputs["fix"], case.errors(outcome)
        assert fixes.used > 0.95 * fixes.received, fixes
        assert set(errors.status) == {"navigating"}
        assert rms(errors.position_m) < most_m

    return expect


@case()
def deviation_understated():
    run = edited(GnssFix, {"sd_enu_m": (0.003,) * 3}, run=base(errors=RTK))
    return Case(run, is_not_locked_out(0.05))


@case(claim_only=0.02, rtk_and_float=0.5)
def deviation_flips(true_sd_m):
    rough = base(errors=SensorErrors(fix_sd_m=true_sd_m, reported_sd_m=0.5))
    pairs = zip(base(errors=RTK).samples, rough.samples, strict=True)
    samples = [b if isinstance(a, GnssFix) and seconds(a) % 4 >= 2 else a for a, b in pairs]
    return Case(rough._replace(samples=samples), is_not_locked_out(0.3))


@case(m_50=(50.0, "outlier"), km_300=(300e3, "jump"))
def single_outliers(variant):
    run = edited(GnssFix, moved(variant[0]), 20.0, every=20)
    return Case(run, untouched, dropped={("fix", variant[1]): 7})


@case()
def two_seconds_of_fixes_from_abroad():
    run = edited(GnssFix, moved(900e3), 30.0, 32.0)
    return Case(run, all_of(same(), datum_is_at_the_start), dropped={("fix", "jump"): 10})


@case()
def outlier_before_the_heading_is_known():
    return Case(once(GnssFix, moved(50.0), 2.0), same(), dropped={("fix", "outlier"): 1})


@case()
def lasting_step():
    def follows(case, outcome):
        assert rms(case.errors(outcome, 40.0).position_m - (0.0, 20.0, 0.0)) < 1.5
        usual_rad = np.abs(clean().between(30.0).attitude_rad).max(axis=0)
        worst_rad = np.abs(case.errors(outcome, 30.0).attitude_rad).max(axis=0)
        assert (worst_rad < usual_rad + math.radians(3.0)).all()

    return Case(edited(GnssFix, moved(20.0), 30.0), follows, may_name=("fix_outlier", "fix_outage"))


@case()
def fixes_freeze_for_5_s():
    last = [sample for sample in base().samples if isinstance(sample, GnssFix)][124]
    place = {name: getattr(last, name) for name in ("latitude_deg", "longitude_deg", "altitude_m")}

    def coasts(case, outcome):
        assert np.abs(case.errors(outcome).position_m).max() < 10.0  # it drives 30 m meanwhile

    run, dropped = edited(GnssFix, place, 25.0, 30.0), {("fix", "frozen"): 25}
    expect = all_of(coasts, same(33.0))
    return Case(run, expect, {"fix_frozen": "repeat"}, ("fix_outage",), dropped=dropped)


@case(s_30=30.0, min_10=600.0)
def outage(length_s):
    end_s = 30.0 + length_s

    def expect(case, outcome):
        during = case.errors(outcome, 33.0, end_s)
        assert set(during.between(33.0, 60.0).status) == {"coasting"}
        assert during.status[-1] == ("lost" if length_s > 100.0 else "coasting")
        sd_m = np.linalg.norm(during.sd_position_m, axis=1)
        assert (np.diff(sd_m[::20]) > 0.0).all()
        assert (np.linalg.norm(during.position_m, axis=1) < 4.0 * sd_m).all()
        after = case.errors(outcome, end_s + 5.0)
        assert set(after.status) <= {"navigating", "heading_unknown"}
        assert np.linalg.norm(after.position_m, axis=1).max() < 3.0
        assert set(after.between(end_s + 15.0).status) == {"navigating"}
        # Until the heading is back, a turn of 0.25 g cannot be told from a tilt of 14 degrees.
        assert (np.abs(after.attitude_rad) < 3.0 * after.sd_attitude_rad).all()
        found = after.attitude_rad[after.status == "navigating"]
        assert np.degrees(np.abs(found[:, :2])).max() < 10.0

    run = edited(GnssFix, silence, 30.0, end_s, run=base(duration_s=end_s + 25.0))
    return Case(run, expect, {"fix_outage": "receiver"})
