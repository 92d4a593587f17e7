"""Each message type's conversion, and the fast Imu decoder against a full one."""

import math

import numpy as np
import pytest
from log_making import FIX, IMU, START_NS, STORE, message, serialized
from scipy.spatial.transform import Rotation

from ins_observer_ros import Config
from ins_observer_ros.config.values import PARAMETERS
from ins_observer_ros.io.logs.bag.topics import choose_topics
from ins_observer_ros.io.messages.cdr_input import decode_imu
from ins_observer_ros.io.messages.subscriptions import TF_STATIC, subscriptions
from ins_observer_ros.sensors import SENSORS

MESSAGE_TYPES = {sensor.name: sensor.messages for sensor in SENSORS}
NAN = math.nan
COVARIANCE = np.diag([1.0, 4.0, 9.0, 7.0, 7.0, 7.0])


def convert(source, kind="", stamp_ns=START_NS, **fields):
    kind = kind or next(iter(MESSAGE_TYPES[source]))
    type_name, conversion = MESSAGE_TYPES[source][kind]
    (sample,) = conversion(message(type_name, stamp_ns, **fields), 7)
    assert (sample.stamp_ns, sample.arrival_ns) == (stamp_ns or 7, 7)
    return sample


def turned(yaw_deg):
    return tuple(Rotation.from_euler("xyz", [10, -20, yaw_deg], degrees=True).as_quat())


def test_subscriptions_follow_the_configuration():
    def listed(values):
        return [(s.input, s.topic, s.message_type) for s in subscriptions(Config(values))]

    tf = ("tf_static", "/tf_static", "tf2_msgs/msg/TFMessage")
    assert listed({}) == [("imu", "imu/data", IMU), ("fix", "gps/fix", FIX), tf]
    assert listed({"position.type": "point", "wheel.topic": "v", "wheel.type": "twist"})[1:] == [
        ("fix", "position", "geometry_msgs/msg/PointStamped"),
        ("wheel", "v", "geometry_msgs/msg/Twist"),
        tf,
    ]


@pytest.mark.parametrize("source", ["position", "velocity", "wheel", "heading"])
def test_every_type_that_can_be_chosen_has_a_conversion(source):
    assert set(MESSAGE_TYPES[source]) == set(PARAMETERS[f"{source}.type"].choices) - {"none"}


@pytest.mark.parametrize(
    ("variances", "kind", "expected"),
    [
        ((1, 4, 9), 2, (1, 2, 3)),
        ((1, 4, 9), 0, None),
        ((0, 0, 0), 2, None),
        ((-1, -1, -1), 1, None),
        ((NAN, 4, 9), 3, None),
        ((math.inf, 4, 9), 3, None),
        ((1, 4, 0), 2, (1, 2, NAN)),
    ],
)
def test_fix_deviations(variances, kind, expected):
    fix = convert("gnss", position_covariance=np.diag(variances), position_covariance_type=kind)
    np.testing.assert_equal(fix.sd_enu_m, expected)


def test_fix_is_passed_on_unjudged():
    fields = {"latitude": 1.0, "longitude": 2.0, "altitude": NAN, "status__status": -2}
    fix = convert("gnss", header__frame_id="/gps", **fields)
    np.testing.assert_equal(fix[1:-1], (1.0, 2.0, NAN, None, -2, "/gps"))


def test_positions_name_the_tracked_frame_only():
    pose = {"pose__pose__position": (1, 2, 3), "pose__covariance": COVARIANCE}
    samples = [
        convert("position", "point", point=(1, 2, 3), header__frame_id="world"),
        convert("position", "pose", pose__position=(1, 2, 3), header__frame_id="world"),
        convert("position", "pose_with_covariance", **pose),
        convert("position", "odometry", child_frame_id="marker", **pose),
    ]
    assert {sample.position_map_m for sample in samples} == {(1, 2, 3)}
    assert [s[2:4] for s in samples] == [
        (None, ""),
        (None, ""),
        ((1, 2, 3), ""),
        ((1, 2, 3), "marker"),
    ]


def test_only_the_ublox_velocity_has_a_vertical_part():
    fields = {"twist__twist__linear": (1, 2, 3), "twist__covariance": COVARIANCE}
    assert convert("velocity", "twist_with_covariance", **fields)[1:3] == ((1, 2, 3), (1, 2, 3))
    nmea = convert("velocity", "twist_stamped", twist__linear=(1, 2, 0))
    np.testing.assert_equal(nmea[1:3], ((1, 2, NAN), None))


def test_wheel_speed():
    assert convert("wheel", "twist", None, linear=(-2, 5, 5)).speed_mps == -2
    assert convert("wheel", "twist_stamped", twist__linear=(-2, 5, 5)).speed_mps == -2
    for kind in ("odometry", "twist_with_covariance"):
        assert convert("wheel", kind, twist__twist__linear=(-2, 5, 5)).speed_mps == -2


@pytest.mark.parametrize(("compass_deg", "enu_deg"), [(0, 90), (90, 0), (200, -110), (300, 150)])
def test_a_compass_counts_clockwise_from_north(compass_deg, enu_deg):
    heading = convert("heading", "compass", quaternion=turned(compass_deg))
    assert math.degrees(heading.yaw_enu_rad) == pytest.approx(enu_deg, abs=1e-9)


def test_headings_in_enu():
    assert convert("heading", "quaternion", quaternion=turned(30))[1] == pytest.approx(math.pi / 6)
    imu = convert(
        "heading", "imu", orientation=turned(30), orientation_covariance=np.diag([1, 1, 4])
    )
    assert imu[1:3] == pytest.approx((math.pi / 6, 2.0))


def test_an_orientation_that_is_absent_or_unset_is_no_heading():
    absent = {"orientation": turned(30), "orientation_covariance": np.diag([-1, 0, 0])}
    assert math.isnan(convert("heading", "imu", **absent).yaw_enu_rad)
    assert math.isnan(convert("heading", "compass").yaw_enu_rad)


def test_magnetic_field_and_static_transforms():
    assert convert("mag", magnetic_field=(1, 2, 3), header__frame_id="m")[1:3] == ((1, 2, 3), "m")
    edge = message(
        "geometry_msgs/msg/TransformStamped",
        header__frame_id="a",
        child_frame_id="b",
        transform__translation=(1, 2, 3),
        transform__rotation=(1, 0, 0, 0),
    )
    transforms = TF_STATIC.convert(message(TF_STATIC.message_type, transforms=[edge, edge]), 0)
    assert transforms == 2 * [("a", "b", (1, 2, 3), (1, 0, 0, 0))]


@pytest.mark.parametrize("little_endian", [True, False])
@pytest.mark.parametrize("length", range(18))
def test_decoder_matches_the_full_conversion(length, little_endian):
    absent = {
        f"{name}_covariance": np.diag([-1, 0, 0])
        for name in ("angular_velocity", "linear_acceleration")
    }
    fields = dict(list(absent.items())[length % 3 :][:1])
    fields |= {"angular_velocity": (1, 2, 3), "linear_acceleration": (4, 5, 6)}
    imu = message(IMU, START_NS * (-1) ** length, header__frame_id="é" + "x" * length, **fields)
    data = bytes(STORE.serialize_cdr(imu, IMU, little_endian=little_endian)) + bytes(length % 4)
    sample = decode_imu(data, 7)
    np.testing.assert_equal([sample], list(MESSAGE_TYPES["imu"]["imu"][1](imu, 7)))
    assert [math.isnan(sample.gyro_radps[0]), math.isnan(sample.accel_mps2[0])] == [
        length % 3 == 0,
        length % 3 == 1,
    ]


def test_decoder_refuses_other_bytes():
    data = serialized(message(IMU, START_NS))
    others = [serialized(message(name)) for name in (FIX, "nav_msgs/msg/Odometry")]
    for bad in [*(data[:size] for size in range(len(data))), b"\0\7" + data[2:], *others]:
        with pytest.raises(ValueError, match="the message"):
            decode_imu(bad, 0)


def test_real_rclpy_messages_convert_alike():
    serialization = pytest.importorskip("rclpy.serialization")
    for type_name, conversion in (
        pair for kinds in MESSAGE_TYPES.values() for k, pair in kinds.items() if k != "px4"
    ):
        package, _, name = type_name.split("/")
        real = getattr(pytest.importorskip(f"{package}.msg"), name)()
        if type_name == IMU:
            real.header.frame_id, real.angular_velocity.y, real.linear_acceleration.z = (
                "imu",
                1.0,
                9.0,
            )
        data = serialization.serialize_message(real)
        np.testing.assert_equal(
            conversion(real, 7), conversion(STORE.deserialize_cdr(data, type_name), 7)
        )
        if type_name == IMU:
            assert decode_imu(data, 7) == (0, (0, 1, 0), (0, 0, 9), "imu", 7, None)


def test_a_bag_with_an_aid_needs_no_fixes():
    types = {"/imu": IMU, "/odom": "nav_msgs/msg/Odometry"}
    chosen = choose_topics(types, Config({"wheel.topic": "odom"}))
    assert chosen == {"imu.topic": "/imu", "wheel.topic": "/odom"}
