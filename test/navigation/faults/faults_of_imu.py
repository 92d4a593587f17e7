"""IMU samples in the wrong unit, without gravity, absurd, repeated or frozen."""

import math

import numpy as np
from fault_kit import (
    Case,
    all_of,
    base,
    case,
    cleared,
    edited,
    never_confident,
    once,
    same,
    untouched,
)

from ins_observer_ros import ImuSample
from ins_observer_ros.geometry.rotation import inverse, rotate, scaled, subtract
from ins_observer_ros.sim import Rig, drive

DEGREES = math.degrees(1.0)
G = 9.80665


def rescaled(rate_scale, force_scale, run=None):
    def edit(s):
        rate, force = scaled(s.gyro_radps, rate_scale), scaled(s.accel_mps2, force_scale)
        return [s._replace(gyro_radps=rate, accel_mps2=force)]

    return edited(ImuSample, edit, run=run)


def short(trajectory="figure_eight", **options):
    return base(trajectory, 20.0, **options)


def ends_lost(case, outcome):
    assert outcome.estimates[-1].status.value == "lost"


@case(level=(0.0, 0.0, 0.0), on_its_side=(math.pi / 2, 0.0, 0.0))
def acceleration_in_g(rpy_rad):
    run = rescaled(1.0, 1.0 / G, short(rig=Rig(imu_rpy_rad=rpy_rad)))
    return Case(run, never_confident, {"accel_unit": "imu.accel_unit"})


@case()
def both_units_wrong():
    notices = {"accel_unit": "imu.accel_unit", "gyro_unit": "imu.gyro_unit"}
    return Case(rescaled(DEGREES, 1.0 / G, short()), never_confident, notices)


@case()
def g_set_but_not_sent():
    notices = {"accel_unit": "imu.accel_unit"}
    return Case(short(), never_confident, notices, parameters={"imu.accel_unit": "g"})


@case()
def acceleration_in_milli_g():
    def nothing_comes_out(case, outcome):
        assert not outcome.estimates

    run = rescaled(1.0, 1000.0 / G, base(duration_s=2.0))
    return Case(run, nothing_comes_out, {"imu_out_of_range": "imu.accel_unit"}, resets=0)


@case(figure_eight="figure_eight", slow=drive([(2, 1, 0), (8, 1, 0), (5, 1, 0.02)]))
def rates_in_degrees(trajectory):
    def is_still_named(case, outcome):
        assert "gyro_unit" in [notice.code for notice in outcome.health.active_notices]

    run = rescaled(DEGREES, 1.0, short(trajectory, seed=2))
    return Case(run, is_still_named, {"gyro_unit": "imu.gyro_unit"}, may_name=("fix_outlier",))


@case()
def units_given():
    parameters = {"imu.gyro_unit": "deg/s", "imu.accel_unit": "g"}
    return Case(rescaled(DEGREES, 1.0 / G), untouched, parameters=parameters)


def without_gravity(run, start_s=0.0, end_s=math.inf):
    def edit(sample):
        q = run.truth.q_map_base[np.searchsorted(run.truth.stamp_ns, sample.stamp_ns)].tolist()
        gravity = rotate(inverse(q), (0.0, 0.0, 9.8074))
        return [sample._replace(accel_mps2=subtract(sample.accel_mps2, gravity))]

    return edited(ImuSample, edit, start_s, end_s, run=run)


@case(figure_eight="figure_eight", car="car", hard_acceleration="paper")
def gravity_removed(trajectory):
    notices = {"gravity_removed": "raw acceleration"}
    return Case(without_gravity(short(trajectory)), all_of(never_confident, ends_lost), notices)


@case()
def gravity_removed_for_a_while():
    def is_lost_meanwhile(case, outcome):
        assert set(case.errors(outcome, 17.0, 20.0).status) == {"lost"}

    run = without_gravity(base(duration_s=75.0), 10.0, 20.0)
    expect = all_of(is_lost_meanwhile, same(55.0), cleared)
    return Case(
        run, expect, {"gravity_removed": ""}, may_name=("fix_outlier", "coasting"), resets=1
    )


@case(
    nan=("gyro_radps", math.nan, "not_finite"),
    infinite=("accel_mps2", -math.inf, "not_finite"),
    huge_rate=("gyro_radps", 1e9, "out_of_range"),
    huge_force=("accel_mps2", 1e9, "out_of_range"),
    saturated_gyro=("gyro_radps", 34.9, "spike"),
    saturated_accelerometer=("accel_mps2", 156.9, "spike"),
)
def one_absurd_imu_sample(variant):
    name, value, reason = variant
    return Case(
        once(ImuSample, {name: (value, 0.0, value)}), untouched, dropped={("imu", reason): 1}
    )


@case(zeros=0.0, nan=math.nan)
def first_imu_samples_void(value):
    void = {"gyro_radps": (value,) * 3, "accel_mps2": (value,) * 3}
    return Case(edited(ImuSample, void, 0.0, 0.1), same())


@case()
def half_the_imu_samples_repeat():
    def twice(sample):
        later_ns = sample.stamp_ns + 10_000_000
        return [sample, sample._replace(stamp_ns=later_ns, arrival_ns=later_ns)]

    run = edited(ImuSample, lambda sample: [], 0.01, every=2)
    return Case(edited(ImuSample, twice, run=run), untouched)


@case()
def every_imu_message_twice():
    run = edited(ImuSample, lambda sample: [sample, sample])
    return Case(run, untouched, {"imu_stamp_not_increasing": "twice"})


@case()
def imu_freezes_for_a_while():
    run = base(duration_s=65.0)
    last = [sample for sample in run.samples if isinstance(sample, ImuSample)][1499]
    run = edited(ImuSample, {"gyro_radps": last[1], "accel_mps2": last[2]}, 15.0, 22.0, run=run)

    def is_lost_meanwhile(case, outcome):
        assert set(case.errors(outcome, 18.0, 22.0).status) == {"lost"}

    expect = all_of(is_lost_meanwhile, same(45.0), cleared)
    return Case(run, expect, {"imu_frozen": "repeating"}, may_name=("fix_outlier",), resets=1)


@case()
def two_imus_on_one_topic():
    def with_another(sample):
        other = ImuSample(
            sample.stamp_ns + 10**6, (0, 0, 0), (0, G, 0), "camera", sample.arrival_ns
        )
        return [sample, other]

    return Case(edited(ImuSample, with_another), untouched, {"imu_other_frame": "its own topic"})
