"""Fields that ``_config`` does not select are NaN here, so any use of one fails a test."""

import math
from types import SimpleNamespace as Fields

import numpy as np
import pytest

from ins_observer_ros.config.ekf_sources import EkfSource
from ins_observer_ros.geometry import rotation as rot
from ins_observer_ros.io.messages.selection import Robot, converter

NAN = math.nan
NO_VECTOR, NO_Q = (NAN,) * 3, (NAN,) * 4
UPSIDE_DOWN, ON_ITS_SIDE = rot.from_rpy(math.pi, 0.0, 0.0), rot.from_rpy(0.5 * math.pi, 0.0, 0.0)


def xyz(values):
    return Fields(**dict(zip("xyzw", values, strict=False)))


def header(t_s):
    return Fields(stamp=Fields(sec=10, nanosec=round(t_s * 1e9)), frame_id="frame")


def imu(t_s=0.0, q=NO_Q, gyro=NO_VECTOR, accel=NO_VECTOR):
    parts = {"orientation": q, "angular_velocity": gyro, "linear_acceleration": accel}
    unknown = {f"{name}_covariance": [0.0] * 9 for name in parts}
    return Fields(header=header(t_s), **{k: xyz(v) for k, v in parts.items()}, **unknown)


def odom(t_s=0.0, position=NO_VECTOR, q=NO_Q, linear=NO_VECTOR, angular=NO_VECTOR):
    pose = Fields(position=xyz(position), orientation=xyz(q))
    return Fields(
        header=header(t_s),
        child_frame_id="base_link",
        pose=Fields(pose=pose, covariance=np.diag([0.04, 0.04, NAN, NAN, NAN, 0.01]).ravel()),
        twist=Fields(twist=Fields(linear=xyz(linear), angular=xyz(angular))),
    )


def samples(name, kind, fields, messages, mounting=rot.IDENTITY, heading_rad=0.0, **options):
    notices = []
    robot = Robot(lambda _: mounting, lambda _: heading_rad, lambda: (0, 0, 0.5), notices.append)
    convert = converter(
        name, EkfSource(f"{kind}0", "topic", frozenset(fields.split()), **options), robot
    )
    return [sample for message in messages for sample in convert(message, 1)] or notices


def yawed(yaw_rad):
    return rot.from_rpy(0.0, 0.0, yaw_rad)


def test_a_yaw_rate_alone_is_a_gyro_with_no_accelerometer():
    (sample,) = samples("imu", "imu", "vyaw ax", [imu(gyro=(NAN, NAN, 0.3), accel=(1.0, NAN, NAN))])
    np.testing.assert_equal(sample[1:3], ((0.0, 0.0, 0.3), NO_VECTOR))
    assert sample.q_world_imu is None


def test_the_vertical_axis_is_that_of_the_mounting():
    message = imu(gyro=(NAN, 0.3, NAN))
    assert samples("imu", "imu", "vpitch", [message], ON_ITS_SIDE)[0].gyro_radps == (0.0, 0.3, 0.0)
    (notice,) = samples("imu", "imu", "vpitch", [message])
    assert "select vyaw or yaw in imu0_config" in notice.message


@pytest.mark.parametrize("mounting", [rot.IDENTITY, UPSIDE_DOWN, ON_ITS_SIDE])
def test_a_yaw_alone_is_a_level_orientation_however_it_is_mounted(mounting):
    message = imu(q=rot.multiply(rot.from_rpy(0.4, -0.7, 2.0), mounting))
    (sample,) = samples("imu", "imu", "yaw", [message], mounting)
    assert sample.q_world_imu == pytest.approx(rot.multiply(yawed(2.0), mounting))
    assert math.isnan(sample.gyro_radps[2])


def test_roll_and_pitch_stand_in_for_their_rates():
    climbing = [imu(t, rot.from_rpy(0.0, 0.2 * t, 9.0 * t), (NAN, NAN, 0.3)) for t in (0.0, 0.1)]
    sample = samples("imu", "imu", "roll pitch vyaw", climbing)[-1]
    assert sample.gyro_radps == pytest.approx((0.0, 0.2, 0.3), abs=1e-3)


@pytest.mark.parametrize(
    ("fields", "linear", "angular", "expected"),
    [
        ("vx", (1.0, NAN, NAN), NO_VECTOR, (1.0, None, None)),
        ("x y yaw vx vy vyaw", (1.0, 0.5, NAN), (NAN, NAN, 0.0), (1.0, 0.0, 0.5)),
    ],
)
def test_wheels_give_what_is_selected_of_their_twist(fields, linear, angular, expected):
    (sample,) = samples("wheel", "odom", fields, [odom(linear=linear, angular=angular)])
    assert (sample.speed_mps, sample.yaw_rate_radps, sample.sideways_mps) == expected


def test_wheels_that_give_only_their_pose_are_differenced():
    backing = [
        odom(t, (-4 * math.sin(2 + t / 2), 4 * math.cos(2 + t / 2), NAN), yawed(2 + t / 2))
        for t in (0.0, 0.1)
    ]
    (sample,) = samples("wheel", "odom", "x y yaw", backing)
    assert (sample.speed_mps, sample.yaw_rate_radps) == pytest.approx((-2.0, 0.5), abs=1e-3)
    assert (sample.sideways_mps or 0.0) == pytest.approx(0.0, abs=1e-9)


def test_a_pose_that_is_reset_is_no_motion():
    poses = [odom(k / 10, (k / 10 + 5.0 * (k < 4), 0.0, NAN), yawed(0.0)) for k in range(8)]
    speeds_mps = [sample.speed_mps for sample in samples("wheel", "odom", "x y yaw", poses)]
    assert speeds_mps == pytest.approx([1.0] * 5)


def test_positions_without_their_yaw_are_in_the_axes_of_the_output():
    north = [odom(t, (5.0, t, NAN)) for t in (0.0, 0.1)]
    (sample,) = samples("wheel", "odom", "x y", north, heading_rad=0.5 * math.pi)
    assert (sample.speed_mps, sample.yaw_rate_radps) == (pytest.approx(1.0), None)


@pytest.mark.parametrize(("fields", "rate"), [("vx vyaw", 0.5), ("vx", NAN)])
def test_a_second_twist_is_integrated_into_odometry(fields, rate):
    turning = [odom(k / 20, linear=(2.0, NAN, NAN), angular=(NAN, NAN, rate)) for k in range(20)]
    end, yaw_rad = samples("odometry", "odom", fields, turning)[-1], 0.5 * 0.95
    expected_m = (4 * math.sin(yaw_rad), 4 - 4 * math.cos(yaw_rad), 0.0)
    assert end.position_m == pytest.approx(expected_m, abs=1e-3)
    assert end.q_odometry_frame == pytest.approx(yawed(yaw_rad))


def test_a_relative_position_counts_from_its_first_pose():
    poses = [odom(t, (3.0, 4.0 + t, NAN), yawed(0.5 * math.pi)) for t in (0.0, 0.5)]
    fix = samples("position", "pose", "x y yaw", poses, is_relative=True)[-1]
    assert fix.position_map_m == pytest.approx((0.5, 0.0, 0.0))
    assert fix.sd_map_m == pytest.approx((0.2, 0.2, 10.0))


def test_a_selected_field_that_holds_no_number_is_named():
    (notice,) = samples("position", "odom", "x y", [odom()])
    assert "odom0 (topic) has a selected field that is not finite" in notice.message
