"""Rotations of many vectors at once. Vectors are 3 x N arrays and quaternions are 4 x N."""

from typing import Any

import numpy as np

from ..geometry import rotation
from ..geometry.rotation import Array

# The functions in `rotation` only add and multiply components, so they also work on array rows.


def multiply(a: Any, b: Any) -> Array:
    return np.array(rotation.multiply(a, b))


def inverse(q: Any) -> Array:
    return np.array(rotation.inverse(q))


def rotate(q: Any, v: Any) -> Array:
    return np.array(rotation.rotate(q, v))


def cross(a: Any, b: Any) -> Array:
    return np.array(rotation.cross(a, b))


def stack(*components: Array | float) -> Array:
    """An array with one row for each component. A scalar component is repeated N times."""
    return np.array(np.broadcast_arrays(*components), dtype=float)


def about(axis: int, angle_rad: Array) -> Array:
    """Quaternions for rotations about the x (0), y (1) or z (2) axis."""
    q = np.zeros((4, len(angle_rad)))
    q[axis], q[3] = np.sin(0.5 * angle_rad), np.cos(0.5 * angle_rad)
    return q


def log(q: Array) -> Array:
    """The rotation vectors of the quaternions, with angles of at most pi."""
    sine = np.maximum(np.linalg.norm(q[:3], axis=0), 1e-300)
    vectors: Array = q[:3] * np.copysign(2.0 * np.arctan2(sine, np.abs(q[3])) / sine, q[3])
    return vectors
