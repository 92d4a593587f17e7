"""The rotation module against SciPy."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ins_observer_ros.geometry import rotation

_RANDOM = np.random.default_rng(0)
AXES = [*np.eye(3), *(v / np.linalg.norm(v) for v in _RANDOM.normal(size=(10, 3)))]
ANGLES = (0.0, 1e-200, 1e-12, 1e-6, 0.5, 2.0, math.pi - 1e-9, math.pi, 5.0)
VECTORS = [tuple((angle * axis).tolist()) for axis in AXES for angle in ANGLES]
ROTATIONS = [Rotation.from_rotvec(vector) for vector in VECTORS]


def assert_same(q, expected):
    assert math.hypot(*q) == pytest.approx(1.0, abs=1e-14)
    assert (Rotation.from_quat(q) * expected.inv()).magnitude() < 1e-12


def test_exp_and_log():
    for vector, expected in zip(VECTORS, ROTATIONS, strict=True):
        q = rotation.exp(vector)
        assert_same(q, expected)
        for signed in (q, tuple(-part for part in q)):
            back = rotation.log(signed)
            assert_same(rotation.exp(back), expected)
            assert math.hypot(*back) <= math.pi + 1e-15
            if math.hypot(*vector) < 3.0:
                assert back == pytest.approx(vector, rel=1e-12, abs=0.0)


def test_products_inverses_and_rotated_vectors():
    for a, b in zip(ROTATIONS, ROTATIONS[::-1], strict=True):
        q_a, q_b = tuple(a.as_quat()), tuple(b.as_quat())
        assert_same(rotation.multiply(q_a, q_b), a * b)
        assert_same(rotation.inverse(q_a), a.inv())
        assert rotation.rotate(q_a, (1, -2, 3)) == pytest.approx(a.apply((1, -2, 3)), abs=1e-14)


def test_matrices():
    for expected in ROTATIONS:
        matrix = expected.as_matrix()
        assert rotation.to_matrix(tuple(expected.as_quat())) == pytest.approx(matrix, abs=1e-14)
        assert_same(rotation.from_matrix(matrix), expected)


@pytest.mark.parametrize("pitch", [-math.pi / 2, -1.0, 0.0, 0.3, math.pi / 2 - 1e-9, math.pi / 2])
def test_roll_pitch_and_yaw_even_in_gimbal_lock(pitch):
    for roll, yaw in np.random.default_rng(1).uniform(-math.pi, math.pi, (20, 2)):
        expected = Rotation.from_euler("xyz", (roll, pitch, yaw))
        q = rotation.from_rpy(roll, pitch, yaw)
        assert_same(q, expected)
        for signed in (q, tuple(-part for part in q)):
            assert_same(rotation.from_rpy(*rotation.to_rpy(signed)), expected)
            if abs(pitch) < 1.5:
                assert rotation.to_rpy(signed) == pytest.approx((roll, pitch, yaw), abs=1e-12)


def test_between_is_the_shortest_turn_even_for_opposite_directions():
    for start in AXES:
        for end in (*AXES, -start):
            turn = Rotation.from_rotvec(rotation.between(tuple(2.0 * start), tuple(3.0 * end)))
            assert turn.apply(start) == pytest.approx(end, abs=1e-12)
            assert math.cos(turn.magnitude()) == pytest.approx(start @ end, abs=1e-12)


def test_skew_is_the_cross_product():
    a, b = (1.0, -2.0, 0.5), (0.3, 4.0, -7.0)
    assert rotation.cross(a, b) == pytest.approx(np.cross(a, b))
    assert rotation.skew(a) @ b == pytest.approx(np.cross(a, b))
