"""Geodetic, Earth-centred (ECEF) and local east-north-up coordinates, and normal gravity.

    x + i y = (N + h) cos(lat) exp(i lon)
    z = (N (1 - e^2) + h) sin(lat)
    N = a / sqrt(1 - e^2 sin^2(lat))

The ellipsoid and the gravity formula are those of WGS 84 (NIMA TR8350.2). The local frames make no
flat-Earth approximation.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .rotation import Array, Quaternion, Vector, add, inverse, rotate, subtract, to_matrix

EQUATOR_RADIUS_M = 6378137.0
FLATTENING = 1.0 / 298.257223563
POLE_RADIUS_M = EQUATOR_RADIUS_M * (1.0 - FLATTENING)
ECCENTRICITY_2 = FLATTENING * (2.0 - FLATTENING)
STANDARD_GRAVITY_MPS2 = 9.80665


def normal_gravity_mps2(latitude_deg: float, altitude_m: float) -> float:
    """Somigliana's formula on the ellipsoid, with an inverse-square decrease with height."""
    sine_2 = math.sin(math.radians(latitude_deg)) ** 2
    surface = 9.7803253359 * (1.0 + 0.00193185265241 * sine_2)
    surface /= math.sqrt(1.0 - ECCENTRICITY_2 * sine_2)
    return surface / (1.0 + altitude_m / EQUATOR_RADIUS_M) ** 2


def q_ecef_enu(latitude_deg: float, longitude_deg: float) -> Quaternion:
    """A rotation about x by 90° - latitude, and then about z by 90° + longitude."""
    about_x, about_z = math.radians(45.0 - latitude_deg / 2), math.radians(45.0 + longitude_deg / 2)
    x, z, w_x, w_z = math.sin(about_x), math.sin(about_z), math.cos(about_x), math.cos(about_z)
    return (x * w_z, x * z, w_x * z, w_x * w_z)


def to_ecef(latitude_deg: float, longitude_deg: float, altitude_m: float) -> Vector:
    latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
    sine = math.sin(latitude)
    normal_m = EQUATOR_RADIUS_M / math.sqrt(1.0 - ECCENTRICITY_2 * sine * sine)
    axis_distance_m = (normal_m + altitude_m) * math.cos(latitude)
    return (
        axis_distance_m * math.cos(longitude),
        axis_distance_m * math.sin(longitude),
        (normal_m * (1.0 - ECCENTRICITY_2) + altitude_m) * sine,
    )


def _from_ecef(x: Any, y: Any, z: Any, lib: Any, atan2: Any) -> tuple[Any, Any, Any]:
    """Bowring's iteration, for floats or arrays. Two iterations reach the rounding error."""
    axis_distance = lib.hypot(x, y)
    latitude = atan2(z, (1.0 - ECCENTRICITY_2) * axis_distance)
    for _ in range(2):
        reduced = atan2((1.0 - FLATTENING) * lib.sin(latitude), lib.cos(latitude))
        latitude = atan2(
            z + ECCENTRICITY_2 / (1.0 - ECCENTRICITY_2) * POLE_RADIUS_M * lib.sin(reduced) ** 3,
            axis_distance - ECCENTRICITY_2 * EQUATOR_RADIUS_M * lib.cos(reduced) ** 3,
        )
    sine = lib.sin(latitude)
    surface = EQUATOR_RADIUS_M * lib.sqrt(1.0 - ECCENTRICITY_2 * sine * sine)
    altitude = axis_distance * lib.cos(latitude) + z * sine - surface
    return lib.degrees(latitude), lib.degrees(atan2(y, x)), altitude


class LocalFrame:
    """The Cartesian east-north-up frame at one place. Altitudes are above the ellipsoid."""

    def __init__(self, latitude_deg: float, longitude_deg: float, altitude_m: float) -> None:
        self.origin: Vector = (latitude_deg, longitude_deg, altitude_m)
        self.origin_ecef_m = to_ecef(*self.origin)
        self.q_ecef_local = q_ecef_enu(latitude_deg, longitude_deg)
        self.q_local_ecef = inverse(self.q_ecef_local)

    def to_local(self, latitude_deg: float, longitude_deg: float, altitude_m: float) -> Vector:
        ecef_m = to_ecef(latitude_deg, longitude_deg, altitude_m)
        return rotate(self.q_local_ecef, subtract(ecef_m, self.origin_ecef_m))

    def to_geodetic(self, position_m: Vector) -> Vector:
        """Latitude and longitude in degrees, and altitude in metres."""
        x, y, z = add(self.origin_ecef_m, rotate(self.q_ecef_local, position_m))
        return _from_ecef(x, y, z, math, math.atan2)

    def to_geodetic_rows(self, positions_m: ArrayLike) -> Array:
        """``to_geodetic`` for each row of an N x 3 array."""
        ecef_m = np.asarray(positions_m) @ to_matrix(self.q_local_ecef) + self.origin_ecef_m
        x, y, z = ecef_m.T
        return np.column_stack(_from_ecef(x, y, z, np, np.arctan2))
