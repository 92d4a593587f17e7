"""Estimates the GNSS delay: how much older the measurements are than their stamps.

The node's window fit is made at every lag, for windows from the whole log. The delay is the lag
with the best fit over all of them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.rotation import Array
from ...navigation.diagnosis.fit import CUBIC, PARABOLA, fit_lags
from ...navigation.diagnosis.window import Series
from .logged_path import LoggedPath

# Empirical. Short windows are least affected by IMU drift, and long ones by GNSS noise.
_WINDOWS_S = (6.0, 12.0, 24.0)
LAGS_S = np.linspace(-1.0, 1.5, 101)  # empirical: wider than the delays of usual receivers
_MIN_WINDOWS = 4  # empirical: with fewer, their spread is a poor measure of the uncertainty
_MAX_WINDOWS = 120  # only limits the cost
_MIN_POINTS = 10  # empirical: well above the four coefficients of the cubic
_MAX_PRECISE_SD_S = 0.04  # empirical


class FittedDelay(NamedTuple):
    delay_s: float
    sd_s: float

    @property
    def is_precise(self) -> bool:
        """Whether it is precise enough to be set as a parameter."""
        return self.sd_s <= _MAX_PRECISE_SD_S


class _WindowFit(NamedTuple):
    unexplained: Array
    """At each lag, the fraction of the measurements' variance that the model does not explain."""
    degrees_of_freedom: int


def estimate_delay(
    path: LoggedPath,
    measured: Array,
    offsets_s: Sequence[float] = (0.0,),
    is_velocity: bool = False,
) -> FittedDelay | None:
    """Searches around each of ``offsets_s``. ``measured`` has rows of time and three values.

    The values are positions or velocities. Returns None if they match the IMU at no lag. A periodic
    motion matches at many offsets, so the first offset is chosen unless another fits clearly
    better.
    """
    found = []
    for window_s in _WINDOWS_S:
        trials = [
            _fit_windows(path, measured - [s, 0, 0, 0], window_s, is_velocity) for s in offsets_s
        ]
        evidence = np.array([-sum(np.log(f.unexplained.min()) for f in fits) for fits in trials])
        # The margin in favour of the first offset is empirical.
        best = 0 if evidence[0] >= 0.8 * evidence.max() - 3.0 else int(evidence.argmax())
        delay = _best_lag(trials[best]) if len(trials[best]) >= _MIN_WINDOWS else None
        if delay is not None:
            found.append(FittedDelay(delay.delay_s + offsets_s[best], delay.sd_s))
            if delay.is_precise:
                break
    return min(found, key=lambda delay: delay.sd_s, default=None)


def _fit_windows(
    path: LoggedPath, measured: Array, window_s: float, is_velocity: bool
) -> list[_WindowFit]:
    fits = [_fit_window(path, window, is_velocity) for window in _windows(path, measured, window_s)]
    # If the IMU explains less than half of the variance, the window is mostly noise or has a
    # position jump.
    return [fit for fit in fits if fit.unexplained.min() < 0.5]


def _windows(path: LoggedPath, measured: Array, window_s: float) -> list[Array]:
    """Windows from the whole log that overlap by half, and that the IMU covers at every lag."""
    t_s = measured[:, 0]
    starts_s = np.unique(np.floor(2.0 * t_s / window_s)) * 0.5 * window_s
    spans = zip(*np.searchsorted(t_s, [starts_s, starts_s + window_s]), strict=True)
    windows = [
        measured[first:end]
        for first, end in spans
        if end - first >= _MIN_POINTS
        and path.covers(t_s[first] - LAGS_S[-1], t_s[end - 1] - LAGS_S[0])
    ]
    return windows[:: max(1, math.ceil(len(windows) / _MAX_WINDOWS))]


def _fit_window(path: LoggedPath, window: Array, is_velocity: bool) -> _WindowFit:
    t_s, trend_terms = window[:, 0], PARABOLA if is_velocity else CUBIC
    part = path.between(t_s[0] - LAGS_S[-1], t_s[-1] - LAGS_S[0])
    misfit, signal, _ = fit_lags(part, Series(t_s, window[:, 1:]), LAGS_S, is_velocity=is_velocity)
    unexplained = np.maximum((misfit + 1e-12) / (signal.max() + 1e-12), 1e-9)
    return _WindowFit(unexplained, 3 * (len(t_s) - trend_terms))


def _best_lag(fits: list[_WindowFit]) -> FittedDelay | None:
    """The lag that fits all windows best, or None if that is at the edge of the range.

    Its standard deviation is the larger of two: one from the width of the likelihood, and one from
    a bootstrap over the windows.
    """
    costs = np.array([0.5 * fit.degrees_of_freedom * np.log(fit.unexplained) for fit in fits])
    total = costs.sum(axis=0)
    if total.argmin() in (0, len(LAGS_S) - 1):
        return None
    likelihood = np.exp(0.5 * (total.min() - total))  # halved, since the windows overlap
    delay_s = _lag_at_minimum(total)
    noise_sd_s = math.sqrt(np.average(np.square(LAGS_S - LAGS_S[total.argmin()]), None, likelihood))
    draws = np.random.default_rng(0).multinomial(len(fits), [1 / len(fits)] * len(fits), 200)
    spread_sd_s = math.sqrt(2.0 * np.var([_lag_at_minimum(cost) for cost in draws @ costs]))
    return FittedDelay(delay_s, max(noise_sd_s, spread_sd_s))


def _lag_at_minimum(cost: Array) -> float:
    """The lag at the minimum of a parabola through the lowest cost and its two neighbours."""
    i = int(np.clip(cost.argmin(), 1, len(cost) - 2))
    before, at, after = cost[i - 1 : i + 2]
    shift = np.clip(0.5 * (before - after) / max(before - 2.0 * at + after, 1e-12), -1.0, 1.0)
    return float(LAGS_S[i] + shift * (LAGS_S[1] - LAGS_S[0]))
