"""The window fit: how well the IMU's path P explains some seconds of fixes y.

    y(t) = Q P(t - lag) + a cubic in t + small terms in the lever arm and the biases

The cubic absorbs gravity and the initial position and velocity. The rotation Q has to take the mean
specific force of P to that of the fixes, so only the angle about it is searched for. The rest is
linear least squares. No estimate of the attitude is needed, so a wrong one does no harm.
Velocities are fitted by the derivative of the same model. A wheeled base accelerates little, so
for it P is also dead-reckoned from the speed and the gyro.

The navigator fits each fault hypothesis and each lag. ``check`` fits each lag over a whole log.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...estimator.filter.gyro_bias import LEVEL_BIASES
from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import FORWARD, Array, Vector
from .hypotheses import Hypotheses
from .imu_path import ImuPath, attitudes, integral, interpolated, running_sum, skew
from .window import Series, WindowData

# These are the prior deviations of the small terms, typical of an uncalibrated small vehicle.
LEVER_SD_M, ACCEL_BIAS_SD_MPS2, GYRO_BIAS_SD_RADPS, WHEEL_SCALE_SD = 0.3, 0.2, 0.02, 0.05
MIN_BIAS_SD_RADPS = 0.002  # A calibrated gyro drifts by this much while it warms up.
MIN_NOISE_M = 0.005  # Empirical: the grid and the stamps cause an error of this size.
SLIP_M = 0.03  # Empirical: wheels slip this far in one manoeuvre.
MODEL_ERROR = 0.01  # A delay of 0.1 s, in a turn of 1 rad/s, leaves this share of the signal.
NOISE_ERROR = 0.3  # Some tens of fixes give the variance of their noise to this share.
MAX_UNEXPLAINED_SHARE = 0.4  # Empirical: a fit that leaves more of the signal has failed.
MIN_PATH_SHARE = 0.2  # A path needs twice this share of the fixes' size to explain them.
LINE, PARABOLA, CUBIC = 2, 3, 4  # These are the numbers of terms in each polynomial.
# The residual is smooth, so it counts as about five samples on each axis.
DEGREES_OF_FREEDOM = 15.0
# Empirical limits on the terms of a curve through the fixes. Such a curve halves their noise, and
# still follows any vehicle.
FIXES_PER_TERM, TERMS_PER_S, SIGMAS_PER_TERM = 4, 1.0, 4.0
# If that curve stays above this speed, or this share of its mean speed, the vehicle did not stop.
ONE_WAY_MPS, ONE_WAY_SHARE = 3.0, 0.6
# Over this distance, a slow error of three deviations bends a path by under 20°.
MIN_DISTANCE_SIGMAS = 20.0
LEVEL_COSINE = 0.85  # No acceleration on tyres tilts the mean force by more than 30 degrees.

_FORCE_PRIORS = np.repeat([1.0, LEVER_SD_M, ACCEL_BIAS_SD_MPS2, GYRO_BIAS_SD_RADPS], [1, 3, 3, 3])
_UP_MPS2 = np.array([0.0, 0.0, STANDARD_GRAVITY_MPS2])
_ANGLES = np.radians(np.arange(0.0, 360.0, 0.5))
_WEIGHTS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), np.outer(_ANGLES**0, (1.0, -1.0))])
_PRODUCTS = (_WEIGHTS[:, :, None] * _WEIGHTS[:, None]).reshape(-1, 16)


class Fit(NamedTuple):
    """The sums of squares for each hypothesis or lag."""

    misfit: Array
    signal: Array
    """The misfit of the polynomial and the small terms alone, without the path."""
    noise: Array
    """The part of both that comes from the measurements' white noise."""

    def as_evidence(self, count: int, signal: Array) -> "Evidence":
        """Removes the white noise from the misfit, except for the uncertainty of its estimate."""
        noise = np.minimum(self.noise, self.misfit) * (1.0 - NOISE_ERROR)
        misfit = self.misfit - noise + MODEL_ERROR * signal + 3 * count * MIN_NOISE_M**2
        return Evidence(misfit, misfit < MAX_UNEXPLAINED_SHARE * (self.signal - noise))


class Evidence(NamedTuple):
    """The result for each hypothesis or lag. The misfit has a floor for noise and model errors."""

    misfit_m2: Array
    explains: NDArray[np.bool_]


def fit_lags(path: ImuPath, measured: Series, lags_s: Array, *, is_velocity: bool = False) -> Fit:
    """Fits each lag. The path must cover the measurements' times minus each lag."""
    terms = np.gradient(path.terms(), path.t_s, axis=0) if is_velocity else path.terms()
    terms = interpolated(measured.t_s[:, None] - lags_s, path.t_s, terms * _FORCE_PRIORS)
    y = (measured.values - measured.values[0])[:, None]
    return _fit_force(measured.t_s, y, terms, PARABOLA - is_velocity)


def evidence_from_force(data: WindowData, hypotheses: Hypotheses) -> Evidence:
    t_s, places_m = data.fixes
    R = attitudes(_apply_each(hypotheses.rates, data.turns_rad))
    path = ImuPath.of_increments(data.t_s, R, _apply_each(hypotheses.forces, data.changes_mps))
    terms = interpolated(t_s, data.t_s, path.terms()) * _FORCE_PRIORS
    fit = _fit_force(t_s, _apply_each(hypotheses.places, places_m - places_m[0]), terms, PARABOLA)
    misfit_m2, explains = fit.as_evidence(len(t_s), fit.signal)
    return Evidence(misfit_m2 / hypotheses.scales**2, explains)


def evidence_from_wheels(
    data: WindowData, hypotheses: Hypotheses, fix_sd_m: float, up_imu: Vector
) -> Evidence:
    """Fits the path from the speed and the gyro. Horizontal vectors are complex numbers here."""
    grid_s, turns_rad, changes_mps, (t_s, places_m), speeds = data
    up = hypotheses.forces @ changes_mps.sum(axis=0)
    up /= np.linalg.norm(up, axis=1, keepdims=True) + 1e-30
    cosines = (up @ up_imu)[:, None]
    up = np.where(np.abs(cosines) > LEVEL_COSINE, np.sign(cosines) * up_imu, up)
    ahead = np.exp(1j * running_sum(turns_rad @ np.einsum("sij,si->js", hypotheses.rates, up)))
    forward_mps, left_mps = (np.interp(grid_s, speeds.t_s, each) for each in speeds.values.T[:2])
    velocity_mps = (forward_mps + 1j * left_mps)[:, None] * ahead
    # On wheels, the mean rate about the level axes is bias. The vertical axis has a similar bias.
    level_radps = np.linalg.norm(skew(up[0]) @ turns_rad.sum(axis=0)) / np.ptp(grid_s)
    bias_radps = min(MIN_BIAS_SD_RADPS + LEVEL_BIASES * level_radps, GYRO_BIAS_SD_RADPS)
    by_bias_mps = (1j * bias_radps * (grid_s - grid_s.mean()))[:, None] * velocity_mps
    path_m, by_bias_m, lever_m = (
        interpolated(t_s, grid_s, each)
        for each in (
            integral(grid_s, velocity_mps),
            integral(grid_s, by_bias_mps),
            LEVER_SD_M * ahead,
        )
    )
    terms = np.stack([path_m, WHEEL_SCALE_SD * path_m, by_bias_m, lever_m, 1j * lever_m], axis=-1)
    terms = np.stack([terms.real, terms.imag], axis=2)
    y = _apply_each(hypotheses.places[:, :2], places_m - places_m[0])
    # No polynomial absorbs the slow error of the fixes here, so the misfit must allow for it.
    allowed = 2.0 * len(t_s) * ((hypotheses.scales * fix_sd_m) ** 2 + SLIP_M**2)
    misfit, _ = _fit_about_z(y - y.mean(axis=0), terms - terms.mean(axis=0), allowed)
    by_chance = 1.0 + 2.0 / len(t_s) ** 0.5  # This is two deviations of the chi-square statistic.
    return Evidence((misfit + allowed) / hypotheses.scales**2, misfit < by_chance * allowed)


def distance_sigmas(fixes: Series, fix_sd_m: float) -> float:
    """The horizontal extent of the fixes, in their deviations."""
    return float(np.hypot(*np.ptp(fixes.values[:, :2], axis=0)) + 1e-9) / (fix_sd_m + 1e-9)


def speeds_of_fixes(fixes: Series, fix_sd_m: float) -> Series | None:
    """The speeds of a wheeled vehicle from its fixes, or None if it may have reversed."""
    t_s, places_m = fixes
    if (sigmas := distance_sigmas(fixes, fix_sd_m)) < 0.5 * MIN_DISTANCE_SIGMAS:
        return None
    degree = min(
        len(t_s) // FIXES_PER_TERM,
        round(min(TERMS_PER_S * np.ptp(t_s), sigmas / SIGMAS_PER_TERM)),
    )
    curves = (
        np.polynomial.Legendre.fit(t_s, axis_m, max(degree, CUBIC)) for axis_m in places_m.T[:2]
    )
    speeds_mps = np.hypot(*(curve.deriv()(t_s) for curve in curves))
    slowest_mps = speeds_mps[FIXES_PER_TERM:-FIXES_PER_TERM].min()
    if slowest_mps < min(ONE_WAY_MPS, ONE_WAY_SHARE * speeds_mps.mean()):
        return None
    return Series(t_s, np.outer(speeds_mps, FORWARD))


def has_manoeuvre(fixes: Series, trend_terms: int) -> bool:
    """Whether the fixes differ from a polynomial by more than their noise. It is a cheap test."""
    t_s, places_m = fixes
    noise_m2 = _white_variance(places_m) + MIN_NOISE_M**2
    left_m2 = np.square(detrended(t_s, places_m, trend_terms)).mean(axis=0)
    return bool((left_m2 > 2.0 * noise_m2).any())


def can_explain(path: ImuPath, fixes: Series) -> bool:
    """Whether the IMU's path is large enough. No sign, axis or lag changes its size much."""
    both = np.stack([interpolated(fixes.t_s, path.t_s, path.position_m), fixes.values], axis=1)
    own_m2, fixes_m2 = np.square(detrended(fixes.t_s, both, CUBIC)).sum(axis=(0, 2))
    return bool(own_m2 > MIN_PATH_SHARE**2 * fixes_m2)


def detrended(t_s: Array, values: Array, terms: int) -> Array:
    return _without(_polynomials(t_s, terms)[0], values)


def median(values: Array) -> Array:
    """The median along the first axis. NumPy's own needs 20 ms at first, to import a module."""
    found: Array = np.partition(values, len(values) // 2, axis=0)[len(values) // 2]
    return found


def _white_variance(values: Array) -> Array:
    """The median of a third difference's square is 9.1 times the variance of white noise."""
    return median(np.square(np.diff(values, 3, axis=0))) / 9.1


def _apply_each(matrices: Array, vectors: Array) -> Array:
    """Multiplies every vector by every matrix. The first axis of the result is the vectors'."""
    products: Array = vectors @ matrices.reshape(-1, 3).T
    return products.reshape(len(vectors), len(matrices), -1)


def _polynomials(t_s: Array, terms: int) -> tuple[Array, Array]:
    """Orthonormal polynomials of rising degree, and the leading coefficient of each."""
    basis, triangle = np.linalg.qr(np.vander(t_s - t_s.mean(), terms, increasing=True))
    return basis, 1.0 / triangle.diagonal()


def _without(basis: Array, values: Array) -> Array:
    flat = values.reshape(len(basis), -1)
    left: Array = flat - basis @ (basis.T @ flat)
    return left.reshape(values.shape)


def _fit_force(t_s: Array, y: Array, terms: Array, gravity_terms: int) -> Fit:
    """Fits the model. The axes of the arrays are time, hypothesis or lag, x y z, and term.

    Gravity appears as a line in velocities, and as a parabola in positions.
    """
    basis, factors = _polynomials(t_s, gravity_terms + 1)
    degree = gravity_terms - 1
    to_force = degree * factors[degree] * basis[:, degree]
    y_axes = axes_about(np.einsum("t,tsi->si", to_force, y) + _UP_MPS2)
    own_axes = axes_about(np.einsum("t,tsi->si", to_force, terms[..., 0]))
    noise_m2 = _white_variance(y).sum(axis=1)
    y, terms = np.einsum("sij,tsj->tsi", y_axes, _without(basis, y)), _without(basis, terms)
    error = len(t_s) * (noise_m2 + 3.0 * MIN_NOISE_M**2) + MODEL_ERROR * np.square(y).sum((0, 2))
    misfit, signal = _fit_about_z(np.broadcast_to(y, terms.shape[:3]), own_axes @ terms, error)
    return Fit(misfit, signal, (len(t_s) - gravity_terms - 1) * noise_m2)


def axes_about(up: Array) -> Array:
    """The rotation matrices that turn these vectors to the z axis."""
    up = up / (np.linalg.norm(up, axis=-1, keepdims=True) + 1e-30)
    crosses = skew(up)
    north = crosses[np.arange(len(up)), :, np.abs(up).argmin(axis=-1)]
    north /= np.linalg.norm(north, axis=-1, keepdims=True) + 1e-30
    return np.stack([-np.einsum("sij,sj->si", crosses, north), north, up], axis=1)


def _fit_about_z(y: Array, terms: Array, error: Array) -> tuple[Array, Array]:
    """Finds the best angle about z, and returns the misfit and the signal.

    The first term is the path. ``error``, the expected misfit, sets the weight of the priors of the
    other terms.
    """
    count, versions, axes, size = terms.shape
    # The fixes turned back by an angle are cos * (x, y, 0) + sin * (y, -x, 0) + (0, 0, z).
    X, y = np.zeros((versions, count, axes, 3 + size)), y.swapaxes(0, 1)
    X[..., :2, 0], X[..., 0, 1], X[..., 1, 1] = y[..., :2], y[..., 1], -y[..., 0]
    X[..., 2:, 2], X[..., 3:] = y[..., 2:], terms.swapaxes(0, 1)
    X = X.reshape(versions, count * axes, -1)
    sums = X.swapaxes(1, 2) @ X
    normal = sums[:, 4:, 4:] + (error / DEGREES_OF_FREEDOM)[:, None, None] * np.eye(size - 1)
    gram = sums[:, :4, :4] - sums[:, :4, 4:] @ np.linalg.solve(normal, sums[:, 4:, :4])
    costs = gram.reshape(-1, 16) @ _PRODUCTS.T
    best = _WEIGHTS[costs.argmin(axis=1)] * (1.0, 1.0, 1.0, 0.0)
    return np.maximum(costs.min(axis=1), 0.0), np.einsum("si,sij,sj->s", best, gram, best)
