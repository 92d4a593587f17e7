"""The Earth's main magnetic field B, from the World Magnetic Model (WMM).

    B = -grad V
    V = a sum_nm (a / r)^(n+1) (g_nm cos(m lon) + h_nm sin(m lon)) P_nm(sin lat)

Here r, lat and lon are geocentric coordinates, and P_nm are the Schmidt semi-normalised associated
Legendre functions, as in the model's technical report.
"""

import math

from .geodesy import to_ecef
from .rotation import Vector
from .wmm2025 import COEFFICIENTS, EPOCH_YEAR

REFERENCE_RADIUS_M = 6371200.0  # the model's radius a
NEAREST_POLE_DEG = 89.999  # east is undefined at the pole itself
SECONDS_PER_YEAR = 365.2425 * 86400.0
CALENDAR_YEARS = (2001.0, 2100.0)  # a clock that was never set counts from 1970 or from 2000
MID_LIFE_YEAR = EPOCH_YEAR + 2.5  # the model is valid for five years
FURTHEST_YEARS = 15.0  # empirical limit on extrapolating the yearly change


def year_of(stamp_ns: int) -> float:
    """The year at which to evaluate the model. An implausible date gives ``MID_LIFE_YEAR``."""
    year = 1970.0 + stamp_ns * 1e-9 / SECONDS_PER_YEAR
    if not CALENDAR_YEARS[0] < year < CALENDAR_YEARS[1]:
        return MID_LIFE_YEAR
    return min(max(year, EPOCH_YEAR - FURTHEST_YEARS), EPOCH_YEAR + FURTHEST_YEARS)


def field_enu_tesla(
    latitude_deg: float, longitude_deg: float, altitude_m: float, year: float
) -> Vector:
    latitude_deg = min(max(latitude_deg, -NEAREST_POLE_DEG), NEAREST_POLE_DEG)
    x, y, z = to_ecef(latitude_deg, longitude_deg, altitude_m)
    radius_m, longitude = math.hypot(x, y, z), math.radians(longitude_deg)
    sine, cosine = z / radius_m, math.hypot(x, y) / radius_m
    legendre = _schmidt_legendre(sine, cosine, COEFFICIENTS[-1][0])
    east = north = up = 0.0
    for n, m, g, h, g_per_year, h_per_year in COEFFICIENTS:
        g, h = g + g_per_year * (year - EPOCH_YEAR), h + h_per_year * (year - EPOCH_YEAR)
        scale = 1e-9 * (REFERENCE_RADIUS_M / radius_m) ** (n + 2)
        c, s, p = math.cos(m * longitude), math.sin(m * longitude), legendre[n, m]
        slope = (math.sqrt(n * n - m * m) * legendre.get((n - 1, m), 0.0) - n * sine * p) / cosine
        east += scale * m * (g * s - h * c) * p / cosine
        north -= scale * (g * c + h * s) * slope
        up += scale * (n + 1) * (g * c + h * s) * p
    # Rotate from the geocentric vertical to the geodetic one.
    difference_rad = math.radians(latitude_deg) - math.atan2(sine, cosine)
    c, s = math.cos(difference_rad), math.sin(difference_rad)
    return east, c * north - s * up, s * north + c * up


def _schmidt_legendre(sine: float, cosine: float, degree: int) -> dict[tuple[int, int], float]:
    """The semi-normalised associated Legendre functions of a latitude, by degree and order."""
    p = {(0, 0): 1.0, (1, 0): sine, (1, 1): cosine}
    for n in range(2, degree + 1):
        p[n, n] = math.sqrt(1.0 - 0.5 / n) * cosine * p[n - 1, n - 1]
        for m in range(n):
            older = math.sqrt((n - 1) ** 2 - m * m) * p.get((n - 2, m), 0.0)
            p[n, m] = ((2 * n - 1) * sine * p[n - 1, m] - older) / math.sqrt(n * n - m * m)
    return p
