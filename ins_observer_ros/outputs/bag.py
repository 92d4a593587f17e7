"""The trajectory as a ROS 2 bag in MCAP, with Odometry and TF."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ..errors import InputError
from ..estimate import Estimate, Status
from .rows import Rows
from .tables import Write

_TOPICS = {"/odometry/filtered": "nav_msgs/msg/Odometry", "/tf": "tf2_msgs/msg/TFMessage"}
_STAMP_LIMIT_NS = 2**31 * 10**9
_STORE = get_typestore(Stores.ROS2_JAZZY)


@contextmanager
def bag_writer(path: Path, map_frame: str, base_frame: str) -> Iterator[Write]:
    # Version 8 is the last whose metadata Humble can read.
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as bag:
        connections = [bag.add_connection(*topic, typestore=_STORE) for topic in _TOPICS.items()]

        def write(rows: Rows) -> None:
            for estimate in rows.estimates:
                if estimate.status is Status.WAITING or estimate.stamp_ns < 0:
                    continue
                messages = _messages(estimate, map_frame, base_frame)
                for connection, message in zip(connections, messages, strict=True):
                    data = _STORE.serialize_cdr(message, connection.msgtype)
                    bag.write(connection, estimate.stamp_ns, data)

        yield write


def _messages(estimate: Estimate, map_frame: str, base_frame: str) -> tuple[Any, Any]:
    if estimate.stamp_ns >= _STAMP_LIMIT_NS:
        raise InputError("the log's times are past what a ROS stamp can hold: leave out --mcap")
    stamp = _STORE.types["builtin_interfaces/msg/Time"](*divmod(estimate.stamp_ns, 10**9))
    header = _STORE.types["std_msgs/msg/Header"](stamp, map_frame)
    rotation = _geometry("Quaternion", *estimate.q_map_base)
    pose = _geometry("Pose", _geometry("Point", *estimate.position_map_m), rotation)
    twist = _geometry(
        "Twist",
        _geometry("Vector3", *estimate.velocity_base_mps),
        _geometry("Vector3", *estimate.rate_base_radps),
    )
    odometry = _STORE.types["nav_msgs/msg/Odometry"](
        header,
        base_frame,
        _geometry("PoseWithCovariance", pose, estimate.uncertainty.pose_covariance.ravel()),
        _geometry("TwistWithCovariance", twist, estimate.uncertainty.twist_covariance.ravel()),
    )
    transform = _geometry("Transform", _geometry("Vector3", *estimate.position_map_m), rotation)
    edge = _geometry("TransformStamped", header, base_frame, transform)
    return odometry, _STORE.types["tf2_msgs/msg/TFMessage"]([edge])


def _geometry(name: str, *fields: Any) -> Any:
    return _STORE.types[f"geometry_msgs/msg/{name}"](*fields)
