"""A replacement for robot_localization's filter, with its name, parameters, topics and services."""

import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import partial
from threading import Event
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Empty

from ..config.ekf_filter import EkfTranslation
from ..config.ekf_sources import SOURCE_NAME, EkfSource
from ..config.ros_arguments import given_to
from ..config.values import PARAMETERS, Config
from ..config.yaml_file import ROS_OWN
from ..errors import InputError
from ..geometry import rotation as rot
from ..geometry.rotation import IDENTITY, ZERO, Quaternion, Vector
from ..geometry.static_tree import MAX_FRAMES, StaticTransform
from ..io.messages.selection import MESSAGE_TYPES, Robot, Selection, converter
from ..navigation.estimate import Status
from ..navigation.frames.alignment import OdomAlignment
from ..navigation.frames.local_odom import is_jump
from ..navigation.frames.prediction import pose_of
from ..sensors.common import fields
from . import parameters, runtime
from .control import position_and_heading_sd
from .inputs import InputTopic
from .navigator_bridge import DRIVING_INPUTS, NavigatorBridge

_NATIVE_PARAMETERS = PARAMETERS.keys() - {"map_frame", "odom_frame", "datum"}
"""These parameters of ours may be added to the file. They override the translated values."""
_START_SD_M, _START_SD_RAD = 0.1, 0.05  # empirical standard deviations of initial_state
_MAX_EXTRAPOLATION_S = 0.5  # empirical: the turn rate is not assumed constant for longer
_PAUSE_NS = 2_000_000_000  # empirical: a pose after a longer silence counts as isolated


class EkfNode(Node):  # type: ignore[misc]
    def __init__(self, **node_options: Any) -> None:
        super().__init__(
            "ekf_filter_node", automatically_declare_parameters_from_overrides=True, **node_options
        )
        given = parameters.values_by_name(self.get_parameters_by_prefix("").values())
        given = {name: value for name, value in given.items() if not name.startswith(ROS_OWN)}
        self._require_an_input(given)
        native = {name: given.pop(name) for name in given.keys() & _NATIVE_PARAMETERS}
        ekf = EkfTranslation(given)
        ekf.apply_selections()
        if ekf.refused:
            raise InputError(
                "this node does not support the filter's configuration, so change it or keep "
                f"robot_localization. {'. '.join(ekf.refused.lines())}"
            )
        if ekf.ignored:
            self.get_logger().info(f"ignoring {'; '.join(ekf.ignored.lines())}")
        config = Config(ekf.values | native)
        self.bridge = EkfBridge(self, config, ekf)
        self.navigator = self.bridge.navigator
        parameters.on_change(self, {*PARAMETERS, *given}, self._reconfigure)

    def _require_an_input(self, given: dict[str, object]) -> None:
        if any(map(SOURCE_NAME.fullmatch, given)):
            return
        node_name, advice = (
            self.get_fully_qualified_name(),
            "give robot_localization's parameter file",
        )
        for path, sections in given_to(node_name, sys.argv).unused_files.items():
            advice = (
                f"{path} has parameters only for {', '.join(sections):.200}, so give the node "
                "that name"
            )
        raise InputError(f"{node_name} has no input such as odom0 or imu0: {advice}")

    def _reconfigure(self, values: dict[str, object]) -> None:
        for name in values.keys() - _NATIVE_PARAMETERS:
            raise InputError(
                f"{name} cannot change while the node is running: restart it with the new value"
            )
        self.bridge.reconfigure(values)


class EkfBridge(NavigatorBridge):
    """Leaves ``initialpose`` and the geodetic services to navsat_transform or a localiser."""

    def __init__(self, node: Node, config: Config, ekf: EkfTranslation) -> None:
        self._ekf, self._is_on = ekf, True
        self._last_pose_ns: int | None = None
        self._mounting_cache: dict[str, Quaternion] = {}
        super().__init__(node, config, [], is_active=not ekf.starts_disabled)
        self._tree.child = ekf.output_frame or self._tree.base
        self._apply_initial_state()
        node.create_service(Empty, "enable", self._enable)
        try:
            from robot_localization.srv import ToggleFilterProcessing
        except ImportError:
            node.get_logger().info(
                "the services toggle and set_pose are off: install the package "
                "robot_localization, which defines their types"
            )
        else:
            node.create_service(ToggleFilterProcessing, "toggle", self._toggle)

    def _owns_map(self) -> bool:
        return False

    def _optional_topics(self) -> Collection[str]:
        return ["accel/filtered"] if self._ekf.publishes_acceleration else []

    def _sensor_inputs(self, config: Config) -> Iterator[InputTopic]:
        inputs = self._ekf.inputs
        robot = Robot(
            self._q_base_frame, self._heading_rad, self._rate_radps, self.diagnostics.raise_notice
        )
        names = [name for name in (*DRIVING_INPUTS, "position") if name in inputs]
        for name in names:
            source = inputs[name]
            yield _input(source, partial(self._on_message, converter(name, source, robot)))
        position = inputs.get("position")
        self.diagnostics.expects_fixes = position is not None and position.kind != "pose"
        # The IMU comes first in this list, because its yaw is the one that is followed later.
        with_yaw = [
            inputs[name] for name in names if name != "position" and inputs[name].has("yaw")
        ]
        with_yaw = [source for source in with_yaw if not source.is_differential]
        compass = next((source for source in with_yaw if source.kind == "imu"), None)
        if not self._tree.local:
            if (
                position
                and position.kind == "pose"
                and position.has("yaw")
                and position.is_absolute
            ):
                yield _input(
                    position, partial(self._reset_to_isolated_pose, Selection(position, robot))
                )
            if compass and compass.is_absolute:
                yield _input(
                    compass, partial(self._on_message, converter("heading", compass, robot))
                )
            return
        if with_yaw := [source for source in with_yaw if source.is_absolute]:
            yield _input(with_yaw[0], partial(self._align_yaw, Selection(with_yaw[0], robot)))
        if placed := [s for s in inputs.values() if s.has("x", "y") and s.is_absolute]:
            yield _input(placed[0], partial(self._align_position, Selection(placed[0], robot)))
        if compass:
            yield _input(compass, partial(self._follow_yaw, Selection(compass, robot)))

    def _apply_initial_state(self) -> None:
        start, local = self._ekf.start, self._tree.local
        if local:
            self._alignment = OdomAlignment(local)
            if start:
                local.set_pose(start)
        elif start:
            self.navigator.set_pose(*start, _START_SD_M, _START_SD_RAD)

    def _on_pose_set(self) -> None:
        super()._on_pose_set()
        if self._tree.local:
            self._alignment.stop_aligning()

    def _on_reset(self) -> None:
        super()._on_reset()
        self._last_pose_ns = None
        self._apply_initial_state()

    def _reset_to_isolated_pose(self, selection: Selection, message: Any, _arrival_ns: int) -> None:
        """Sets the pose from a first or isolated message that is far from the estimate.

        AMCL sends only one pose while the robot stands still. The filter would reject that single
        pose as an outlier.
        """
        stamp_ns, before_ns, latest = fields.stamp_ns(message), self._last_pose_ns, self._latest
        self._last_pose_ns = stamp_ns
        is_isolated = before_ns is None or stamp_ns - before_ns > _PAUSE_NS
        if not is_isolated or message.header.frame_id.lstrip("/") not in ("", self._tree.map):
            return
        if (pose := selection.pose(message)) is None:
            return
        is_placed = latest and latest.status is not Status.WAITING
        if not (latest and is_placed) or is_jump(pose_of(latest).flattened(), pose.flattened()):
            pose = pose.with_height_and_tilt_of(pose_of(latest)) if latest else pose
            # The navigator itself reports a position that is out of range.
            with suppress(InputError):
                self.navigator.set_pose(*pose, *position_and_heading_sd(message.pose.covariance))

    def _align_position(self, selection: Selection, message: Any, _arrival_ns: int) -> None:
        if self._alignment.wants_position and (pose := selection.pose(message)):
            self._alignment.align_position(pose.position_m)

    def _align_yaw(self, selection: Selection, message: Any, _arrival_ns: int) -> None:
        mounting = selection.mounting(message)
        if self._alignment.wants_yaw(mounting) and (q := selection.q_world_base(message)):
            self._alignment.align_yaw(rot.to_rpy(q)[2], mounting)

    def _follow_yaw(self, selection: Selection, message: Any, _arrival_ns: int) -> None:
        if self._latest and (q := selection.q_world_base(message)):
            stamp_ns, mounting = fields.stamp_ns(message), selection.mounting(message)
            heading_rad = self._heading_rad(stamp_ns)
            self._alignment.follow_yaw(stamp_ns, rot.to_rpy(q)[2], mounting, heading_rad)

    def _on_transform(self, edge: StaticTransform) -> None:
        super()._on_transform(edge)
        self._mounting_cache.clear()

    def _q_base_frame(self, frame_id: str) -> Quaternion:
        if frame_id not in self._mounting_cache:
            found = self.navigator.transform(self._tree.base, frame_id)
            self._mounting_cache = (
                self._mounting_cache if len(self._mounting_cache) < MAX_FRAMES else {}
            )
            self._mounting_cache[frame_id] = found[1] if found else IDENTITY
        return self._mounting_cache[frame_id]

    def _heading_rad(self, stamp_ns: int) -> float:
        latest, local = self._latest, self._tree.local
        q = local.odom_base.q if local else latest.q_map_base if latest else IDENTITY
        ahead_s = (stamp_ns - latest.stamp_ns) * 1e-9 if latest else 0.0
        turn_rad = self._rate_radps()[2] * ahead_s if abs(ahead_s) < _MAX_EXTRAPOLATION_S else 0.0
        return rot.to_rpy(q)[2] + turn_rad

    def _rate_radps(self) -> Vector:
        return self._latest.rate_base_radps if self._latest else ZERO

    def _enable(self, _request: Any, response: Any) -> Any:
        if not self.outputs.is_active:
            self._on_reset()
            self.outputs.is_active = True
            self._node.get_logger().info("the filter has been enabled")
        return response

    def _toggle(self, request: Any, response: Any) -> Any:
        response.status = request.on != self._is_on
        if response.status:
            self._is_on = request.on
            self.outputs.set_held(not request.on)
            if self._tree.local:
                self._alignment.stop_aligning()
            self._node.get_logger().info(f"the output is {'released' if request.on else 'held'}")
        return response


def _input(source: EkfSource, handle: Any) -> InputTopic:
    kind = source.kind
    return InputTopic(
        source.name, source.topic, MESSAGE_TYPES[kind], handle, may_pause=kind == "pose"
    )


def main(stop: Event) -> None:
    runtime.run_navigation_node(EkfNode, stop)
