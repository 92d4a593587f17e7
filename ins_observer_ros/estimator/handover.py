"""Starts the Kalman filter from the observer's estimate.

The estimate is integrated back by a few seconds, and the filter runs from there to the present.
After this warm-up, the filter takes over with its biases and noise levels already partly known.
"""

import math
from collections.abc import Sequence
from statistics import median

import numpy as np

from ..geometry import rotation as rot
from ..geometry.geodesy import STANDARD_GRAVITY_MPS2
from ..geometry.rotation import IDENTITY, UP, ZERO, Quaternion, Vector
from ..geometry.strapdown import Motion, integrate
from .filter.gyro_bias import LEVEL_BIASES, MIN_BIAS_SD_RADPS
from .filter.kalman import KalmanFilter
from .filter.noise import NoiseLevels
from .front_end.step import FrontEnd
from .interval import Interval
from .measurements import Position
from .observer.attitude import DRIFT_RADPS
from .states import GYRO_BIAS, LEVER, Priors

GYRO_BIAS_SD_RADPS = 0.03  # An uncalibrated MEMS gyro has a bias of about 2 deg/s.
RESTED_GYRO_BIAS_SD_RADPS = 0.003  # This much of it remains after a few seconds at rest.
# Most vehicles are small. A given lever arm still has the errors of a tape measure and of the
# antenna's phase centre.
LEVER_SD_M, GIVEN_LEVER_SD_M = 0.4, 0.05
TILT_SD_RAD = 0.05  # The observer has no accelerometer bias, and takes that bias for a tilt.
# An aid is linearised about the velocity, so this first share of the warm-up has only fixes.
UNAIDED_SHARE = 0.7
# When dead reckoning starts, these allow for a ground vehicle's acceleration and for a shock.
START_TILT_SD_RAD, START_SPEED_SD_MPS = 0.15, 3.0
START_SD = 0.003  # The noise of the first samples leaves this error in the origin, in rad and in m.
HALF_TURN = (0.0, 0.0, 1.0, 0.0)


def start_filters(
    front: FrontEnd, intervals: Sequence[Interval], priors: Priors, is_restart: bool
) -> tuple[KalmanFilter, ...]:
    """Returns one filter, or two with opposite headings if the vehicle may be reversing.

    ``intervals`` are those of the warm-up, and end at the present.
    """
    observer, settings = front.observers.aided, front.settings
    backward = [(-step[0], *step[1:]) for m in intervals[::-1] for step in m.steps[::-1]]
    q, velocity_mps, position_m = integrate(
        observer.motion, backward, observer.gyro_bias_radps, ZERO, front.gravity_mps2
    )
    if front.is_dead_reckoning:
        velocity_imu_mps = rot.rotate(rot.inverse(q), velocity_mps)
        q, tilt_rad2 = _levelled(q, intervals, observer.gyro_bias_radps)
        q, position_m = settings.chassis.placed(q, *front.origin)
        velocity_mps = rot.rotate(q, velocity_imu_mps)
    turns = (IDENTITY, HALF_TURN) if front.may_be_reversed else (IDENTITY,)
    starts = [(rot.multiply(turn, q), velocity_mps, position_m) for turn in turns]
    span_s = sum(interval.duration_s for interval in intervals)
    drift_rad2 = (DRIFT_RADPS * span_s) ** 2
    added = [TILT_SD_RAD**2 + drift_rad2] * 2 + [drift_rad2] + [span_s**2] * 3 + [span_s**4] * 3
    variances = observer.covariance().diagonal() + added
    if front.is_dead_reckoning:
        speed_2 = START_SPEED_SD_MPS**2
        variances = np.array(
            [tilt_rad2, tilt_rad2, START_SD**2, *[speed_2] * 3, *[START_SD**2] * 3]
        )
    filters = tuple(
        KalmanFilter(
            Motion(
                turned,
                start_mps,
                rot.add(start_m, rot.rotate(turned, front.observers.antenna_shift_m)),
            ),
            variances.tolist(),
            observer.gyro_bias_radps,
            GYRO_BIAS_SD_RADPS if is_restart else _bias_sd_radps(front),
            GIVEN_LEVER_SD_M if front.lever_is_given else LEVER_SD_M,
            observer.fix_variance_m2,
            NoiseLevels.for_fixes(observer.fix_scatter),
            settings,
        )
        for turned, start_mps, start_m in starts
    )
    if front.observers.antenna_shift_m != ZERO:
        priors = {
            LEVER.name: (front.observers.antenna_shift_m, [LEVER_SD_M] * LEVER.size),
            **priors,
        }
    if front.has_rested and not is_restart:
        measured = (observer.gyro_bias_radps, [RESTED_GYRO_BIAS_SD_RADPS] * GYRO_BIAS.size)
        priors = {GYRO_BIAS.name: measured, **priors}
    for kalman in filters:
        kalman.set_priors(priors)
        if front.is_dead_reckoning:
            kalman.begin_dead_reckoning()
    elapsed_s = 0.0
    for interval in intervals:
        elapsed_s += interval.duration_s
        if elapsed_s < UNAIDED_SHARE * span_s and not front.is_dead_reckoning:
            fix = interval.measurement if isinstance(interval.measurement, Position) else None
            interval = interval._replace(measurement=fix, aids=())
        for kalman in filters:
            kalman.advance(interval, settings)
    return filters


def _levelled(
    q: Quaternion, intervals: Sequence[Interval], gyro_bias_radps: Vector
) -> tuple[Quaternion, float]:
    """Returns ``q`` levelled by the median force, which ignores shocks, and the tilt's variance."""
    forces_mps2, turned = [], q
    for step in (step for interval in intervals for step in interval.steps):
        turned = integrate((turned, ZERO, ZERO), (step,), gyro_bias_radps, ZERO, ZERO)[0]
        forces_mps2.append(rot.rotate(turned, step[4:]))
    x, y, z = map(median, zip(*forces_mps2, strict=True))
    scatter_mps2 = median(math.dist(force, (x, y, z)) for force in forces_mps2)
    tilt_rad2 = START_TILT_SD_RAD**2 + (scatter_mps2 / STANDARD_GRAVITY_MPS2) ** 2
    return rot.multiply(rot.exp(rot.between((x, y, z), UP)), q), tilt_rad2


def _bias_sd_radps(front: FrontEnd) -> float:
    """The bias about the vertical is of the same order as that about the level axes."""
    unaided = front.observers.unaided
    level_radps = LEVEL_BIASES * math.hypot(*unaided.gyro_bias_radps)
    unlearnt_radps = min(LEVEL_BIASES * unaided.unlearnt_share, 1.0) * GYRO_BIAS_SD_RADPS
    sd_radps = MIN_BIAS_SD_RADPS + math.hypot(level_radps, unlearnt_radps)
    return max(sd_radps, front.observers.aided.drift_radps)
