"""How well the IMU explains a window of fixes, under each suspect's change.

In a frame levelled by the mean force, with P the force integrated twice, the fixes are

    y(t) = (a turn about the vertical) P(t) + a cubic in t + terms in the biases and the lever arm.

The cubic takes up gravity and the starting position, velocity and tilt. The turn is searched for,
and the rest is linear. So no estimate of the attitude is needed, and a failed one does no harm.
On wheels the force shows little, so there P is also taken from the speed and the gyro.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import FORWARD, UP, Array, Quaternion, to_matrix
from .suspects import Suspect
from .window import GRID_S, LEAST_POINTS, Series, WindowData, at_times, attitudes, integral, middle

# The deviations of the small terms.
GYRO_BIAS_RADPS, ACCEL_BIAS_MPS2, LEVER_M, WHEEL_SCALE = 0.02, 0.2, 0.3, 0.05
LEAST_NOISE_M = 0.005  # what the grid and the stamps leave
SLIP_M = 0.03  # of wheels, in one manoeuvre
MODEL_ERROR = 0.01  # of the signal's energy: a delay of 0.1 s in a turn of a radian a second
EXPLAINED = 0.4  # a suspect that leaves more of the fixes unexplained is no explanation
LINE, PARABOLA, CUBIC = 2, 3, 4  # terms
FREEDOM = 15.0  # five for each axis, in a window
FIXES_PER_TERM, TERMS_PER_S = 4, 1.0  # a curve that halves their noise; a vehicle's quickest change
ONE_WAY_MPS = 3.0  # reversing from it takes seconds on tyres, so that curve cannot hide it
LEAST_WAY_SD = 20.0  # then a wander of three deviations bends the path by under 20 degrees

_ANGLES = np.radians(np.arange(0.0, 360.0, 0.5))
_WEIGHTS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), np.outer(_ANGLES**0, (1.0, -1.0))])


class Fit(NamedTuple):
    """For each suspect."""

    misfit_m2: Array
    explains: NDArray[np.bool_]


def fits(
    data: WindowData, suspects: Sequence[Suspect], fix_sd_m: float, q_imu_base: Quaternion
) -> list[Fit]:
    """By the force; and by the wheels, if there are any."""
    grid_s, turns_rad, changes_mps, (t_s, places_m), speeds = data
    rate, force, place, scale = (np.array(each) for each in list(zip(*suspects, strict=True))[3:])
    changes_mps = changes_mps @ force.transpose(0, 2, 1)
    R = attitudes(turns_rad @ rate.transpose(0, 2, 1), changes_mps).swapaxes(0, 1)
    # From here on the axes are time, suspect, world axis and term.
    y = np.einsum("sij,tj->tsi", place * scale[:, None, None], places_m - places_m[0])
    levers = LEVER_M * at_times(R, grid_s, t_s)
    drifts = GYRO_BIAS_RADPS * GRID_S * integral(R)[:-1]

    path = at_times(_force_path(R, changes_mps.swapaxes(0, 1), drifts), grid_s, t_s)
    misfit, signal = _compare(t_s, y, np.concatenate([path, levers], -1), CUBIC)
    misfit += MODEL_ERROR * signal + y[:, 0].size * LEAST_NOISE_M**2
    found = [Fit(misfit / scale**2, misfit < EXPLAINED * signal)]

    if len(speeds.t_s) >= LEAST_POINTS:
        middles_s = grid_s[:-1] + 0.5 * GRID_S
        base_mps = [np.interp(middles_s, speeds.t_s, axis_mps) for axis_mps in speeds.values.T]
        imu_mps = np.transpose(base_mps) @ to_matrix(q_imu_base).T
        ways = GRID_S * (R @ imu_mps[:, None, :, None])[..., 0]
        veers = np.cross(UP, ways)[..., None] * drifts[:, :, 2:]
        steps = np.concatenate([ways[..., None], WHEEL_SCALE * ways[..., None], veers], axis=-1)
        terms = np.concatenate([at_times(integral(steps), grid_s, t_s), levers], axis=-1)
        level = np.array([1.0, 1.0, 0.0])
        misfit, _ = _compare(t_s, y * level, terms * level[:, None], 1)
        # Here a fix's wander is not taken up by a trend, so it must not count as evidence.
        allowed = 2.0 * len(t_s) * ((scale * fix_sd_m) ** 2 + SLIP_M**2)
        by_chance = 1.0 + 2.0 / len(t_s) ** 0.5  # two deviations of that chi-square
        found.append(Fit((misfit + allowed) / scale**2, misfit < by_chance * allowed))
    return found


def speeds_of_fixes(fixes: Series, fix_sd_m: float) -> Series | None:
    """For a vehicle on wheels that reports no speed. A slow one may reverse, so it gets none."""
    t_s, places_m = fixes
    span_s = t_s[-1] - t_s[0]
    degree = min(len(t_s) // FIXES_PER_TERM, round(TERMS_PER_S * span_s))
    curves = (np.polynomial.Legendre.fit(t_s, axis_m, degree) for axis_m in places_m.T[:2])
    speeds_mps = np.hypot(*(curve.deriv()(t_s) for curve in curves))
    slowest_mps = speeds_mps[FIXES_PER_TERM:-FIXES_PER_TERM].min()
    if slowest_mps < ONE_WAY_MPS or speeds_mps.mean() * span_s < LEAST_WAY_SD * fix_sd_m:
        return None
    return Series(t_s, np.outer(speeds_mps, FORWARD))


def fit_lags(data: WindowData, lags_s: Array) -> Fit | None:
    """The same by the force, with the fixes taken to be older by each of these."""
    grid_s, turns_rad, changes_mps, (t_s, places_m), _ = data
    inside = (t_s - lags_s.max() >= grid_s[0]) & (t_s - lags_s.min() <= grid_s[-1])
    t_s, places_m = t_s[inside], places_m[inside]
    if len(t_s) < 3 * CUBIC:
        return None
    R = attitudes(turns_rad, changes_mps)[:, None]
    path = _force_path(R, changes_mps[:, None], GYRO_BIAS_RADPS * GRID_S * integral(R)[:-1])
    terms = np.concatenate([path[:-1], LEVER_M * R], -1)[:, 0]
    terms = at_times(terms, grid_s, (t_s[:, None] - lags_s).ravel()).reshape(
        len(t_s), len(lags_s), 3, -1
    )
    y = np.repeat((places_m - places_m[0])[:, None], len(lags_s), axis=1)
    misfit, signal = _compare(t_s, y, terms, CUBIC)
    misfit += MODEL_ERROR * signal.mean() + y[:, 0].size * LEAST_NOISE_M**2
    return Fit(misfit, misfit < EXPLAINED * signal)


def _force_path(R: Array, changes_mps: Array, drifts_rad: Array) -> Array:
    """P, and its changes with the biases of the accelerometer and of the gyro."""
    tilts = STANDARD_GRAVITY_MPS2 * np.cross(drifts_rad, UP, axisa=2, axisc=2)
    pushes = (R @ changes_mps[..., None], GRID_S * ACCEL_BIAS_MPS2 * R, GRID_S * tilts)
    velocity = integral(np.concatenate(pushes, axis=-1))
    return integral(0.5 * GRID_S * (velocity[1:] + velocity[:-1]))


def has_manoeuvre(data: WindowData, trend_terms: int) -> bool:
    """Whether the fixes leave a trend by more than their noise: far cheaper than a fit."""
    t_s, places_m = data.fixes
    noise_m2 = np.square(np.diff(places_m, 3, axis=0)).mean(axis=0) / 20.0 + LEAST_NOISE_M**2
    left_m2 = np.square(detrended(t_s, places_m, trend_terms)).mean(axis=0)
    return bool((left_m2 > 2.0 * noise_m2).any())


def detrended(t_s: Array, values: Array, terms: int) -> Array:
    trend, _ = np.linalg.qr(np.vander(t_s - t_s.mean(), terms))
    left: Array = values - np.tensordot(trend, np.tensordot(trend.T, values, 1), 1)
    return left


def _compare(t_s: Array, y: Array, terms: Array, trend_terms: int) -> tuple[Array, Array]:
    """The first term is the path. Returns the energy of ``y`` that is left with it, and without."""
    # The median of a third difference's square is 9.1 times white noise's variance.
    noise_m2 = (
        middle(np.concatenate(np.square(np.diff(y, 3, axis=0)).swapaxes(1, 2))) / 9.1
        + LEAST_NOISE_M**2
    )
    y, terms = detrended(t_s, y, trend_terms), detrended(t_s, terms, trend_terms)
    # The fixes turned back by an angle are cos * level + sin * across + upward.
    level = y * (1.0, 1.0, 0.0)
    columns = np.stack([level, np.cross(level, UP), y - level, terms[..., 0]], axis=-1)
    columns, small = (
        a.swapaxes(0, 1).reshape(a.shape[1], -1, a.shape[-1]) for a in (columns, terms[..., 1:])
    )
    # The misfit is smooth, and worth only a few samples. So is the price of a small term.
    energy_m2 = y[:, 0].size * noise_m2 + MODEL_ERROR * np.square(y).sum(axis=(0, 2)) * (
        trend_terms > 1
    )
    mixed = small.swapaxes(1, 2) @ columns
    normal = small.swapaxes(1, 2) @ small + energy_m2[:, None, None] / FREEDOM * np.eye(
        small.shape[-1]
    )
    gram = columns.swapaxes(1, 2) @ columns - mixed.swapaxes(1, 2) @ np.linalg.solve(normal, mixed)
    costs = ((_WEIGHTS @ gram) * _WEIGHTS).sum(axis=-1)
    best = _WEIGHTS[costs.argmin(axis=1)] * (1.0, 1.0, 1.0, 0.0)
    return np.maximum(costs.min(axis=1), 0.0), np.einsum("si,sij,sj->s", best, gram, best)
