"""Fits the IMU's noise levels to the next window of records, by maximum likelihood.

The live filter estimates them from the past, one fix at a time. So they lag, and they fit errors
that last a fraction of a second. The accuracy in an outage depends on the noise over seconds.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...estimator.filter import noise
from ...estimator.filter.noise import NoiseLevels
from ...estimator.interval import Interval
from ...estimator.settings import Settings
from ...geometry.rotation import Array
from ...geometry.strapdown import Step
from .offline_filter import OfflineFilter
from .recording import LiveRecord

FIX_PERIOD_S = 0.95  # This keeps one fix a second despite jitter.
# Later windows start from the previous result, so they need fewer Newton steps.
FIRST_ROUNDS, LATER_ROUNDS = 3, 1
INTERVAL_S = 0.3  # The live filter's intervals are this long in an outage.
PRIOR_INFORMATION = 0.25  # One deviation of the prior is a factor of e in a noise density.
MAX_WINDOW_STEP = 1.5  # A whole window allows a larger step in log-variance than one fix does.
FIXED_INFORMATION = 1e6  # No window of fixes outweighs this.
# The drift in proportion to a smaller bias is less than any gyro has anyway.
UNCALIBRATED_RADPS = 0.01
STEADY_LOG_ODDS = 3.0  # This is 20 to 1, as ignoring a real drift does more harm than assuming one.
IMU_SOURCES = [noise.GYRO, noise.GYRO_DYNAMIC, noise.ACCEL, noise.ACCEL_DYNAMIC]

_MIN, _MAX = 2.0 * np.log(noise.LEVELS[:, 1:]).T


class _FixedLevels(NoiseLevels):
    """Noise levels that do not change, and only sum the score and information of the fixes."""

    def after_fix(self, score: Array, information: Array, h_s: float) -> NoiseLevels:
        return self._replace(score=self.score + score, information=self.information + information)


def tune(kalman: OfflineFilter, window: list[LiveRecord], rounds: int) -> None:
    """Fits the IMU's levels to the records that follow, and holds them there."""
    if not any(record.fix for record in window):
        return
    intervals = list(_thinned(window))
    start = levels = kalman.noise.log_variances
    prior = PRIOR_INFORMATION * np.eye(len(start))
    for _ in range(rounds):
        held = _FixedLevels(levels, _variances(levels), prior, prior.dot(start - levels), 1.0)
        trial = _trial_run(kalman, intervals, held, kalman.bias_may_drift)
        step = np.linalg.solve(trial.noise.information, trial.noise.score)
        levels = np.clip(levels + np.clip(step, -MAX_WINDOW_STEP, MAX_WINDOW_STEP), _MIN, _MAX)
    if math.hypot(*trial.gyro_bias_radps) > UNCALIBRATED_RADPS:
        other = _trial_run(kalman, intervals, held, not kalman.bias_may_drift)
        drifting, steady = (trial, other) if kalman.bias_may_drift else (other, trial)
        kalman.bias_may_drift = steady.log_likelihood < drifting.log_likelihood + STEADY_LOG_ODDS
    fitted, information = start.copy(), kalman.noise.information.copy()
    fitted[IMU_SOURCES] = levels[IMU_SOURCES]
    information[IMU_SOURCES, IMU_SOURCES] = FIXED_INFORMATION
    kalman.noise = kalman.noise._replace(
        log_variances=fitted, variances=_variances(fitted), information=information
    )


def _trial_run(
    kalman: OfflineFilter,
    intervals: list[tuple[Interval, Settings]],
    levels: NoiseLevels,
    drifts: bool,
) -> OfflineFilter:
    trial = kalman.trial_copy()
    trial.noise, trial.bias_may_drift = levels, drifts
    for interval, settings in intervals:
        trial.advance(interval, settings)
    return trial


def _variances(log_variances: Array) -> tuple[float, ...]:
    return tuple(np.exp(log_variances).tolist())


def _thinned(window: list[LiveRecord]) -> Iterator[tuple[Interval, Settings]]:
    """Drops the aids and some fixes, and merges the intervals, to limit the cost."""
    steps: list[Step] = []
    h_s, since_fix_s = 0.0, FIX_PERIOD_S
    for record in window:
        interval, measurement = record.interval, record.interval.measurement
        steps += interval.steps
        h_s, since_fix_s = h_s + interval.duration_s, since_fix_s + interval.duration_s
        if record.fix and since_fix_s < FIX_PERIOD_S:
            measurement = None
        elif record.fix:
            since_fix_s = 0.0
        if measurement or h_s >= INTERVAL_S:
            merged = interval._replace(
                steps=steps, duration_s=h_s, measurement=measurement, aids=()
            )
            yield merged, record.settings
            steps, h_s = [], 0.0
