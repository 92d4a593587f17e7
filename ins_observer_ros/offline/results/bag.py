"""Writes the trajectory as a ROS 2 bag (MCAP), with the node's Odometry and TF messages."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress
from pathlib import Path

from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ...errors import InputError
from ...geometry.pose import Edge, Pose
from ...io.messages import cdr_output
from ..rows import EstimateRows
from .tables import WriteRows

_STAMP_LIMIT_NS = 2**31 * 10**9  # a ROS 2 stamp holds its seconds in a signed 32-bit integer


@contextmanager
def bag_writer(path: Path, map_frame: str, base_frame: str) -> Iterator[WriteRows]:
    store = get_typestore(Stores.ROS2_JAZZY)
    # Version 9 changed the QoS field of the metadata to a form that older readers refuse.
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as bag:
        odometry = bag.add_connection(
            "/odometry/filtered", "nav_msgs/msg/Odometry", typestore=store
        )
        tf = bag.add_connection("/tf", "tf2_msgs/msg/TFMessage", typestore=store)

        def write(rows: EstimateRows) -> None:
            for estimate in compress(rows.estimates, rows.has_position):
                stamp_ns = estimate.stamp_ns
                if not 0 <= stamp_ns < _STAMP_LIMIT_NS:
                    raise InputError(
                        f"the time {stamp_ns / 1e9:.3f} s is outside the range of a ROS 2 stamp: "
                        "leave out --mcap, or shift the log's times to between 0 and 2^31 s"
                    )
                pose = Pose(estimate.position_map_m, estimate.q_map_base)
                edge = Edge(stamp_ns, map_frame, base_frame, pose)
                bag.write(odometry, stamp_ns, cdr_output.odometry(estimate, map_frame, base_frame))
                bag.write(tf, stamp_ns, cdr_output.transforms([edge]))

        yield write
