"""Finds the IMU's mounting on a wheeled base: the tilt from gravity, and the yaw from the travel.

With wheels, the direction of travel d in the assumed base frame is the least-squares solution of

    integral of R force = speed R d + a parabola in t + small terms in the lever arm and the bias

where R is the attitude that the gyro gives.
"""

import math

import numpy as np

from ...geometry import rotation as rot
from ...geometry.rotation import IDENTITY, UP, Array, Quaternion, Vector
from .fit import ACCEL_BIAS_SD_MPS2, LEVER_SD_M, axes_about, detrended
from .imu_path import attitudes, integral, interpolated, running_sum, skew
from .window import GRID_S, MIN_POINTS, WindowData

# Empirical: within 15 degrees of a right angle, the difference is taken as ground slope.
SNAP_RAD = 0.26
KNOWN_YAW_RAD = 0.2  # With this deviation, an error of 45 degrees is four deviations.
MIN_NOISE_MPS = 0.02  # Empirical: the wheels slip at this speed.
ERROR_LIFE_S = 0.5  # Empirical: one slip lasts this long.
MIN_CHANGE_MPS = 0.1  # A smaller change of the velocity cannot be told from that slip.
MIN_SPEED_MPS = 1.0  # This is well above the error of the observer's velocity without aids.
TRAVEL_S = 5.0  # Empirical: that error lasts for a shorter time.
SECTORS = 8  # The headings are divided into this many sectors, in opposite pairs.
MIN_SECTOR_S = 4.0  # A vehicle drives a few of its lengths in this time.
# This is the cross slope of a road, or the tilt from an accelerometer's bias.
GROUND_SD_RAD = 0.012
GROUND_LIFE_S = 10.0  # Empirical: the slope of the ground stays similar for this long.
TILT_SIGMAS = 3.0  # A tilt is applied only once it is statistically significant.


def snapped_to_right_angles(q: Quaternion) -> Quaternion:
    """Rounds a rotation that is close to right angles, since most IMUs are mounted that way."""
    nearest = np.rint(rot.to_matrix(q))
    if abs(np.linalg.det(nearest) - 1.0) < 0.5 and np.abs(nearest).sum() == len(nearest):
        snapped = rot.from_matrix(nearest)
        if math.hypot(*rot.log(rot.multiply(snapped, rot.inverse(q)))) < SNAP_RAD:
            return snapped
    return q


def levelling_rotation(force_mps2: Vector) -> Quaternion:
    """A mounting under which this force points up."""
    axis = int(np.abs(force_mps2).argmax())
    x, y, z = (math.copysign(i == axis, force_mps2[axis]) for i in range(3))
    is_near_axis = math.hypot(*rot.between(force_mps2, (x, y, z))) < SNAP_RAD
    return rot.exp(rot.between((x, y, z) if is_near_axis else force_mps2, UP))


class TravelDirection:
    """Estimates the direction of travel, as a yaw in the base frame that is assumed so far."""

    def __init__(self) -> None:
        self._information: Array = np.zeros((2, 2))
        self._weighted: Array = np.zeros(2)
        self._travelled_s = 0j

    def add_wheel_window(self, data: WindowData, q_base_imu: Quaternion) -> None:
        """Adds one window to the normal equations of the fit."""
        t_s, speeds = data.speeds
        turn_rad = np.ptp(data.turns_rad.cumsum(axis=0), axis=0).max()
        if (
            len(t_s) < MIN_POINTS
            or np.ptp(speeds[:, 0]) + turn_rad * np.abs(speeds).max() < MIN_CHANGE_MPS
        ):
            return
        to_base = rot.to_matrix(q_base_imu).T
        turns_rad, changes_mps = data.turns_rad @ to_base, data.changes_mps @ to_base
        R = attitudes(turns_rad)
        velocity_mps = running_sum(0.5 * (R[1:] + R[:-1]) @ changes_mps[..., None])
        level = axes_about(velocity_mps[-1:, :, 0])[0, :2]
        swing = skew(np.concatenate([turns_rad, turns_rad[-1:]]))
        parts = (
            velocity_mps,
            R[..., :2],
            LEVER_SD_M / GRID_S * R @ swing,
            ACCEL_BIAS_SD_MPS2 * integral(data.t_s, R),
        )
        terms = level @ interpolated(t_s, data.t_s, np.concatenate(parts, axis=-1))
        terms[..., 1:3] *= speeds[:, :1, None]
        terms = detrended(t_s, terms, 3)
        y, A = terms[..., 0].ravel(), terms[..., 1:].reshape(2 * len(t_s), -1)
        left = y - A @ np.linalg.lstsq(A, y, rcond=1e-6)[0]
        # Windows overlap and errors are correlated, so each sample gets less weight.
        repeats = 3.0 * max(ERROR_LIFE_S * len(t_s) / np.ptp(t_s), 1.0)
        variance = repeats * (np.mean(left**2) + MIN_NOISE_MPS**2)
        own, small = A[:, :2], A[:, 2:]
        normal = small.T @ small + variance * np.eye(small.shape[1])
        own = own - small @ np.linalg.solve(normal, small.T @ own)
        self._information = self._information + own.T @ A[:, :2] / variance
        self._weighted = self._weighted + own.T @ y / variance

    def add_velocity(self, velocity_base_mps: Vector, h_s: float) -> None:
        """Adds the observer's velocity, if there are no wheels. Forward travel is assumed."""
        travel = complex(*velocity_base_mps[:2])
        if abs(travel) > MIN_SPEED_MPS:
            self._travelled_s += h_s * travel / abs(travel)

    @property
    def yaw_rad(self) -> float | None:
        """The direction of travel, or None until it is known."""
        if self._information.trace() > 0.0:
            covariance = np.linalg.inv(self._information + np.eye(2))
            x, y = covariance @ self._weighted
            if 0.5 * covariance.trace() < KNOWN_YAW_RAD**2 * (x * x + y * y):
                return math.atan2(y, x)
        travel = self._travelled_s
        return math.atan2(travel.imag, travel.real) if abs(travel) > TRAVEL_S else None


class MountingTilt:
    """Estimates the tilt of the IMU's mounting from the mean attitude of the base.

    A slope of the ground cancels between opposite headings, but a mounting error does not.
    """

    def __init__(self) -> None:
        self.q_base_level: Quaternion = IDENTITY
        self.sd_rad = math.inf
        self._sums = np.zeros((SECTORS, 4))
        """For each sector: the time, and the integrals of x, y and x² + y² of the up vector."""

    def add_attitude(self, q_world_base: Quaternion, h_s: float) -> None:
        x, y, _ = rot.rotate(rot.inverse(q_world_base), UP)
        sector = math.floor(rot.to_rpy(q_world_base)[2] / math.tau * SECTORS) % SECTORS
        self._sums[sector] += (h_s, h_s * x, h_s * y, h_s * (x * x + y * y))
        sides = self._sums.reshape(2, -1, 4)
        sides = sides[:, (sides[..., 0] > MIN_SECTOR_S).all(axis=0)]
        if not sides.size:
            return
        time_s = sides[..., 0]
        means = sides[..., 1:] / time_s[..., None]
        scatter = means[..., 2] - means[..., 0] ** 2 - means[..., 1] ** 2
        unevenness = (scatter + GROUND_SD_RAD**2) / np.maximum(time_s / GROUND_LIFE_S, 1.0)
        variance = (
            GROUND_SD_RAD**2 + unevenness.mean() / time_s.size + means[..., :2].mean(0).var(0).sum()
        )
        x, y = means[..., :2].mean(axis=(0, 1)).tolist()
        is_significant = (
            x * x + y * y > (TILT_SIGMAS if self.q_base_level == IDENTITY else 1.0) ** 2 * variance
        )
        turn_rad = rot.between(UP, (x, y, math.sqrt(max(1.0 - x * x - y * y, 0.0))))
        self.q_base_level = rot.exp(turn_rad) if is_significant else IDENTITY
        self.sd_rad = math.sqrt(variance)
