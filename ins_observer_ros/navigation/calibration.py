"""Reports the estimated calibration to the user, as total values in the base frame."""

import math

import numpy as np

from ..estimator.cascade import Cascade
from ..estimator.states import LEVER, MOUNTING_YAW
from ..geometry import rotation as rot
from ..geometry.rotation import Quaternion
from .diagnosis.mounting import MountingTilt
from .health import Calibration
from .intake.intake import Intake


def mounting_correction(estimator: Cascade, tilt: MountingTilt) -> Quaternion:
    """The rotation from the true base frame to the one that the IMU's mounting defines."""
    slip = estimator.filters[0].value(MOUNTING_YAW) if estimator.filters else 0.0
    if not slip:
        return tilt.q_base_level
    return rot.multiply(rot.exp((0.0, 0.0, math.atan(slip))), tilt.q_base_level)


def calibration(estimator: Cascade, intake: Intake, tilt: MountingTilt) -> dict[str, Calibration]:
    if not estimator.filters:
        return {}
    kalman, mounting = estimator.filters[0], intake.mounting
    learnt = kalman.calibration()
    for delay in intake.delays.values():
        if (blocks := delay.sensor.delay_blocks) and blocks[-1].name in learnt:
            shift_s, sd_s = delay.estimate(kalman)
            learnt[blocks[-1].name] = [delay.given_s + shift_s], [sd_s]
    q_base_imu = rot.multiply(
        rot.inverse(mounting_correction(estimator, tilt)), mounting.q_base_imu
    )
    (x, y, z), sd_m = learnt[LEVER.name]
    lever_m = rot.rotate(q_base_imu, rot.add(intake.antenna_lever_m, (x, y, z)))
    sd_base_m = np.sqrt(np.square(rot.to_matrix(q_base_imu)) @ np.square(sd_m))
    learnt[LEVER.name] = list(rot.add(mounting.imu_offset_m, lever_m)), sd_base_m.tolist()
    if yaw := learnt.pop(MOUNTING_YAW.name, None):
        tilt_sd_rad = min(tilt.sd_rad, MOUNTING_YAW.sd)
        learnt["imu_rpy_rad"] = list(rot.to_rpy(q_base_imu)), [tilt_sd_rad, tilt_sd_rad, yaw[1][0]]
    return {name: Calibration(tuple(value), tuple(sd)) for name, (value, sd) in learnt.items()}
