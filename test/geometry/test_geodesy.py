"""The geodesy module against PROJ and the published values of WGS84."""

import numpy as np
import pytest
from pyproj import Transformer

from ins_observer_ros.geometry.geodesy import LocalFrame, normal_gravity_mps2

ORIGINS = [
    (48.0, 11.0, 500.0),
    (0.0, 0.0, 0.0),
    (-33.9, 151.2, -30.0),
    (-0.0001, 179.9999, 4000.0),
    (89.999, -60.0, 10.0),
    (-90.0, 0.0, 2835.0),
]


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize("reach_m", [0.0, 1.0, 1e3, 1e5])
def test_local_frames_agree_with_proj_both_ways(origin, reach_m):
    proj = Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        f"+lat_0={origin[0]} +lon_0={origin[1]} +h_0={origin[2]}"
    )
    frame = LocalFrame(*origin)
    points_m = reach_m * np.random.default_rng(0).uniform(-1, 1, (20, 3)) * (1.0, 1.0, 0.1)
    for point_m, row in zip(points_m, frame.to_geodetic_rows(points_m), strict=True):
        for latitude, longitude, altitude in (frame.to_geodetic(tuple(point_m)), row):
            exact_m = proj.transform(longitude, latitude, altitude)
            assert point_m == pytest.approx(exact_m, abs=1e-6)
            assert frame.to_local(latitude, longitude, altitude) == pytest.approx(exact_m, abs=1e-6)


def test_normal_gravity():
    assert normal_gravity_mps2(0.0, 0.0) == pytest.approx(9.7803253359, abs=1e-9)
    assert normal_gravity_mps2(-90.0, 0.0) == pytest.approx(9.8321849378, abs=1e-9)
    free_air_gradient = (normal_gravity_mps2(45.0, 1e3) - normal_gravity_mps2(45.0, 0.0)) / 1e3
    assert free_air_gradient == pytest.approx(-3.086e-6, rel=0.005)
