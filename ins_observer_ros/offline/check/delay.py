"""How much older GNSS measurements are than their stamps.

Over a few seconds, with y the fixes and P the specific force integrated twice along the gyro,

    y(t) = Q P(t - delay) + a cubic in t + small terms in the lever arm and the biases

for one rotation Q. The cubic takes up the starting position and velocity and gravity, so
neither the attitude nor the mounting has to be known. Each window is fitted at every lag, and the
delay is the lag at which they fit best together. Velocities are treated alike, one derivative up.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.rotation import Array
from .paths import ImuPath

WINDOWS_S = (6.0, 12.0, 24.0)  # short suffers least from the IMU's drift, long from GNSS noise
LAGS_S = np.linspace(-1.0, 1.5, 101)
_LEAST_WINDOWS, _MOST_WINDOWS = 4, 120
_LEAST_POINTS = 10
_PRIOR_SD = np.repeat([1.0, 1.0, 0.2, 0.01], 3)  # turn of Q, lever arm, accel bias, gyro bias


class Delay(NamedTuple):
    delay_s: float
    sd_s: float

    @property
    def is_sharp(self) -> bool:
        """Whether it is good enough to configure."""
        return self.sd_s <= 0.04


class _Fit(NamedTuple):
    unexplained: Array
    """At each lag, the share of the measurements' variance that is left."""
    freedom: int


def estimate_delay(
    path: ImuPath, measured: Array, offsets_s: Sequence[float] = (0.0,), is_velocity: bool = False
) -> Delay | None:
    """From rows of time and position or velocity, searching around each of ``offsets_s``.

    None if the two do not match at any lag. A motion that repeats matches at many offsets: the
    first wins, unless another is clearly better.
    """
    found = []
    for window_s in WINDOWS_S:
        trials = [_fits(path, measured - [s, 0, 0, 0], window_s, is_velocity) for s in offsets_s]
        evidence = np.array([-sum(np.log(f.unexplained.min()) for f in fits) for fits in trials])
        best = 0 if evidence[0] >= 0.8 * evidence.max() - 3.0 else int(evidence.argmax())
        delay = _combined(trials[best]) if len(trials[best]) >= _LEAST_WINDOWS else None
        if delay is not None:
            found.append(Delay(delay.delay_s + offsets_s[best], delay.sd_s))
            if delay.is_sharp:
                break
    return min(found, key=lambda delay: delay.sd_s, default=None)


def _fits(path: ImuPath, measured: Array, window_s: float, is_velocity: bool) -> list[_Fit]:
    fits = [_fit(path, window, is_velocity) for window in _windows(path, measured, window_s)]
    # Where the IMU explains less than half, the window holds noise or a jump of the fixes.
    return [fit for fit in fits if fit.unexplained.min() < 0.5]


def _windows(path: ImuPath, measured: Array, window_s: float) -> list[Array]:
    """Half-overlapping, within the IMU's data at every lag, and spread over the whole log."""
    t_s = measured[:, 0]
    starts_s = np.unique(np.floor(2.0 * t_s / window_s)) * 0.5 * window_s
    spans = zip(*np.searchsorted(t_s, [starts_s, starts_s + window_s]), strict=True)
    windows = [
        measured[first:end]
        for first, end in spans
        if end - first >= _LEAST_POINTS
        and path.covers(t_s[first] - LAGS_S[-1], t_s[end - 1] - LAGS_S[0])
    ]
    return windows[:: max(1, math.ceil(len(windows) / _MOST_WINDOWS))]


def _fit(path: ImuPath, window: Array, is_velocity: bool) -> _Fit:
    t_s, terms = window[:, 0], 3 if is_velocity else 4
    freedom = 3 * (len(t_s) - terms)
    trend, _ = np.linalg.qr(np.vander(t_s - t_s.mean(), terms))

    def detrended(values: Array) -> Array:
        result: Array = values - trend @ (trend.T @ values)
        return result

    # Here and below, the first axis is the lag.
    model = path.linearised(t_s - LAGS_S[:, None], as_velocity=is_velocity)
    model = detrended(model.reshape(*model.shape[:2], -1)).reshape(model.shape)
    x, y = model[..., 0], detrended(window[:, 1:])
    u, _, vt = np.linalg.svd(y.T @ x)
    u[:, :, 2] *= np.linalg.det(u @ vt)[:, None]
    residual = (y @ u @ vt - x).reshape(len(LAGS_S), -1, 1)
    squares = np.square(residual).sum(axis=(1, 2)) + 1e-12

    # One Gauss-Newton step on Q and the small terms, all of which can pass for a lag.
    turn = np.cross(x[:, :, None, :], np.eye(3))
    jacobian = np.concatenate([turn, model[..., 1:]], axis=3).reshape(len(LAGS_S), -1, 12)
    normal, gradient = (jacobian.transpose(0, 2, 1) @ a for a in (jacobian, residual))
    prior = np.diag(squares.min() / freedom / _PRIOR_SD**2)
    squares -= (gradient * np.linalg.solve(normal + prior, gradient)).sum(axis=(1, 2))
    return _Fit(np.maximum(squares / (np.square(y).sum() + 1e-12), 1e-9), freedom)


def _combined(fits: list[_Fit]) -> Delay | None:
    """The best lag. Its deviation is the worse of what the noise and the windows' spread imply."""
    costs = np.array([0.5 * fit.freedom * np.log(fit.unexplained) for fit in fits])
    total = costs.sum(axis=0)
    if total.argmin() in (0, len(LAGS_S) - 1):
        return None
    likelihood = np.exp(0.5 * (total.min() - total))  # halved, since the windows overlap
    delay_s = _lowest(total)
    noise_sd_s = math.sqrt(np.average(np.square(LAGS_S - LAGS_S[total.argmin()]), None, likelihood))
    draws = np.random.default_rng(0).multinomial(len(fits), [1 / len(fits)] * len(fits), 200)
    spread_sd_s = math.sqrt(2.0 * np.var([_lowest(cost) for cost in draws @ costs]))
    return Delay(delay_s, max(noise_sd_s, spread_sd_s))


def _lowest(cost: Array) -> float:
    """The lag at the bottom of a parabola through the three lowest neighbours."""
    i = int(np.clip(cost.argmin(), 1, len(cost) - 2))
    before, at, after = cost[i - 1 : i + 2]
    shift = np.clip(0.5 * (before - after) / max(before - 2.0 * at + after, 1e-12), -1.0, 1.0)
    return float(LAGS_S[i] + shift * (LAGS_S[1] - LAGS_S[0]))
