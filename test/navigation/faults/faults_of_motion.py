"""Heading, axes and geodesy: nothing is broken, but the vehicle or its place is unusual."""

import math
from dataclasses import replace

import numpy as np
from fault_kit import (
    RTK,
    Case,
    accuracy,
    all_of,
    base,
    case,
    cleared,
    edited,
    never_confident,
    rms,
    same,
    seconds,
    untouched,
)

from ins_observer_ros import GnssFix, ImuSample, StaticTransform
from ins_observer_ros.geometry.rotation import from_rpy, multiply
from ins_observer_ros.sim import TRAJECTORIES, Rig, SensorErrors, crabbing, drive, steady

RIGHT = math.pi / 2
MOUNTINGS = {
    "z_down": (math.pi, 0, 0),
    "on_its_side": (RIGHT, 0, -RIGHT),
    "optical": (-RIGHT, 0, -RIGHT),
}


@case()
def clean_input():
    def expect(case, outcome):
        # The raw fixes are 1.7 m off.
        assert (accuracy(case.errors(outcome)) < (1.0, 0.6, 5.0)).all()
        assert len(outcome.estimates) == len(case.run.truth.t_s)

    return Case(base(), all_of(same(), expect))


@case(north=RIGHT, west=math.pi)
def start_yaw(yaw_rad):
    return Case(base(start_yaw_rad=yaw_rad), same())


@case(backward=math.pi, sideways=RIGHT)
def driving(angle_rad):
    return Case(base(crabbing(TRAJECTORIES["figure_eight"], angle_rad)), same())


@case(rtk=0.02, plain=2.0)
def parked(sd_m):
    def expect(case, outcome):
        errors = case.errors(outcome)
        assert set(errors.status) == {"heading_unknown"}
        assert errors.sd_attitude_rad[:, 2].min() > 1.0
        assert rms(errors.position_m) < math.sqrt(3.0) * sd_m
        assert np.abs(errors.velocity_mps).max() < 0.2 + sd_m
        # The heading may follow the gyro's bias, and nothing else.
        yaw_rad = np.unwrap(errors.attitude_rad[::100, 2])
        drift_radps = np.abs(np.diff(yaw_rad) / np.diff(errors.t_s[::100]))
        assert drift_radps.max() < abs(case.run.truth.gyro_bias_radps[2]) + 0.002

    run = base(steady(), 600.0, errors=SensorErrors(fix_sd_m=sd_m))
    return Case(run, all_of(expect, never_confident))


def mounted(rpy_rad):
    return base(rig=Rig(imu_rpy_rad=rpy_rad, imu_offset_m=(0.3, -0.2, 0.1)))


@case(**MOUNTINGS)
def imu_with_its_transform(rpy_rad):
    return Case(mounted(rpy_rad), same())


@case()
def frame_id_with_a_slash():
    run = edited(ImuSample, {"frame_id": "/imu_link"}, run=mounted(MOUNTINGS["optical"]))
    return Case(edited(GnssFix, {"frame_id": "/gnss_link"}, run=run), same())


@case(no_transform=("imu_link", 1), no_frame_id=("", 0), neither=("", 2))
def mounting_unknown(variant):
    frame_id, transforms_left_out = variant
    run = edited(ImuSample, {"frame_id": frame_id}, run=mounted(MOUNTINGS["z_down"]))
    run = edited(GnssFix, {"frame_id": ""}, run=run)

    def reports_the_imu_frame(case, outcome):
        q_imu_base = from_rpy(-math.pi, 0.0, 0.0)
        turned = [
            e._replace(q_map_base=multiply(e.q_map_base, q_imu_base)) for e in outcome.estimates
        ]
        same()(case, outcome._replace(estimates=turned))

    run = run._replace(samples=run.samples[transforms_left_out:])
    return Case(run, reports_the_imu_frame, {"imu_mounting": "imu.rpy"})


@case()
def mounting_by_parameter():
    run = mounted(MOUNTINGS["on_its_side"])
    parameters = {"imu.rpy": MOUNTINGS["on_its_side"], "imu.offset": (0.3, -0.2, 0.1)}
    return Case(run._replace(samples=run.samples[1:]), same(), parameters=parameters)


@case()
def transforms_5_s_late():
    run = mounted(MOUNTINGS["on_its_side"])
    samples = sorted(
        run.samples, key=lambda s: 5.0 if isinstance(s, StaticTransform) else seconds(s)
    )
    notices = {"imu_mounting": "/tf_static", "gnss_mounting": "gnss.offset"}
    return Case(run._replace(samples=samples), all_of(same(), cleared), notices)


DRIVE_THEN_SPIN = drive([(3, 4, 0), (4, 4, 0.5), (3, 0, 0), (2, 0, 0.5), (50, 0, 0.5), (1, 0, 0)])
# In a steady turn, a horizontal bias of either sensor looks just like an antenna that is further
# out. So from cold, only a calibrated IMU can tell where the centre is.
CALIBRATED = replace(RTK, gyro_bias_radps=1e-4, accel_bias_mps2=2e-3)


@case(after_a_drive=(DRIVE_THEN_SPIN, RTK), from_cold=(steady(yaw_rate_radps=0.5), CALIBRATED))
def offset_antenna_turning_on_the_spot(variant):
    def stays_put(case, outcome):
        errors = case.errors(outcome)
        assert np.linalg.norm(errors.position_m, axis=1).max() < 0.1
        assert rms(errors.velocity_mps) < 0.05

    motion, errors = variant
    rig = Rig(antenna_offset_m=(0.3, 0.0, 0.5))
    return Case(base(motion, rig=rig, errors=errors, start_yaw_rad=2.0), stays_put)


@case(
    equator=(0.00005, 32.0, 1100.0),
    utm_zone_edge=(48.0, 12.0001, 500.0),
    date_line=(-16.8, 179.99995, 10.0),
    south=(-33.9, 151.2, 20.0),
    pole=(-89.9999, 0.0, 2835.0),
)
def place(datum):
    return Case(base(datum=datum), same())


@case(km_100=(60e3, -80e3, 0.0), below=(0.0, 0.0, 48.0), above=(0.0, 0.0, -48.0))
def datum_elsewhere(start_m):
    run = base(start_m=start_m)

    def in_the_given_map(case, outcome):
        assert outcome.estimates[-1].map_frame.origin == run.truth.map_frame.origin

    return Case(run, all_of(untouched, in_the_given_map), parameters=run.parameters)


@case()
def datum_past_the_limit():
    refused = Case(base(duration_s=5.0), never_confident, {"far_from_datum": "500 km"})
    return replace(refused, parameters={"datum": (11.0, 48.0)}, dropped={("fix", "too_far"): 26})
