"""The transforms that each ``tf.mode`` publishes."""

import math
from collections.abc import Callable

from ...config.interface import LOCAL_MODES
from ...config.values import Config
from ...errors import InputError
from ...geometry.pose import Edge, Pose
from ...geometry.rotation import Quaternion, Vector, normalised
from ...geometry.static_tree import StaticTransform
from ...sensors import Sample
from ...sensors.common.reporter import Notice
from ...sensors.wheel import WheelSpeed
from ..estimate import Estimate, Status
from .external_odom import ExternalOdom, PosePair
from .integrated_odom import IntegratedOdom
from .local_odom import LocalOdom
from .prediction import pose_of

StaticLookup = Callable[[str, str], tuple[Vector, Quaternion] | None]
_MAX_DISTANCE_M = 1e9  # only rejects corrupt values
_TF_WAIT_NS = 3_000_000_000  # DDS discovery takes a second or two


def checked_pose(position_m: Vector, q: Quaternion) -> Pose | None:
    """The pose with a normalised quaternion, or None if the numbers are not a valid pose."""
    if math.hypot(*position_m) < _MAX_DISTANCE_M and 0.5 < math.hypot(*q) < 2.0:
        return Pose(position_m, normalised(q))
    return None


class FrameTree:
    """No transform from ``map`` is given without a position, because TF cannot say "unknown"."""

    def __init__(
        self, config: Config, static: StaticLookup, on_notice: Callable[[Notice], None]
    ) -> None:
        self.map, self.odom, self.base = (
            config[name].lstrip("/") for name in ("map_frame", "odom_frame", "base_frame")
        )
        if len({self.map, self.odom, self.base, ""}) < 4:
            raise InputError("map_frame, odom_frame and base_frame must be three different names")
        self._mode: str = config["tf.mode"]
        self.local = LocalOdom() if self._mode in LOCAL_MODES else None
        self.world = self.odom if self.local else self.map
        """The frame of the published poses."""
        self.child = self.base
        """The name under which the base is published."""
        self.publishes_tf = self._mode not in ("none", "odom_only")
        self._planar: bool = config["planar"]
        self._offset_ns = round(config["tf.time_offset"] * 1e9)
        self._static = static
        self._on_notice = on_notice
        self._integrated = IntegratedOdom()
        self._external = ExternalOdom()
        self._awaits_tf = self._mode == "map_to_odom" and not config["odom.topic"]
        self._source = "/tf" if self._awaits_tf else "odom.topic"
        self._odometry_ns: int | None = None
        """The stamp of the first estimate since the last odometry pose was received."""
        self._in_both: tuple[Estimate, Pose] | None = None
        """With the mode ``both``: the latest estimate, and the base in ``odom`` at that time."""

    def hear(self, sample: Sample) -> None:
        """Records a wheel speed, or checks a static transform for a second parent of the base."""
        if isinstance(sample, WheelSpeed):
            self._integrated.add_wheel_speed(sample.speed_mps, sample.sideways_mps or 0.0)
        elif isinstance(sample, StaticTransform):
            parent, child = sample.parent.lstrip("/"), sample.child.lstrip("/")
            if child == self.child and self._mode in ("map_to_base", "both", "odom_to_base"):
                self._raise_notice(
                    "tf_two_parents",
                    f"{child} already has the parent {parent} on /tf_static, and a frame can have "
                    f"only one: set base_frame to {parent}",
                )

    def add_estimate(self, estimate: Estimate) -> list[Edge]:
        """Advances to the estimate and returns its transforms, for use without a rate limit."""
        return self.edges(self.advance(estimate))

    def advance(self, estimate: Estimate) -> Estimate:
        """Updates ``odom`` and returns the estimate in ``world``. Call it for every estimate."""
        if self._mode == "both":
            self._in_both = (estimate, self._integrated.advance(estimate))
        return self.local.advance(estimate) if self.local else estimate

    def edges(self, estimate: Estimate) -> list[Edge]:
        """The transforms for the latest result of ``advance``, or for a prediction from it."""
        stamp_ns, map_base = estimate.stamp_ns, pose_of(estimate)
        if not self.publishes_tf:
            return []
        if self.local:
            return self._from_world(stamp_ns, self.child, self.as_published(map_base))
        edges, odom_base = [], None
        if self._in_both:
            latest, odom_base = self._in_both
            if estimate is not latest:
                odom_base = odom_base.then(pose_of(latest).inverse().then(map_base))
            edges.append(Edge(stamp_ns, self.odom, self.base, self.as_published(odom_base)))
        if estimate.status is Status.WAITING and not estimate.is_dead_reckoned:
            return edges
        if odom_base is not None:
            return (
                self._map_to_odom(PosePair(stamp_ns, map_base, odom_base, same_clock=True)) + edges
            )
        if self._mode == "map_to_odom":
            self._monitor_odom_on_tf(stamp_ns)
            return self._map_to_odom(self._external.add_estimate(stamp_ns, map_base))
        return self._from_world(stamp_ns, self.child, self.as_published(map_base))

    def add_odometry(self, stamp_ns: int, parent: str, child: str, pose: Pose | None) -> list[Edge]:
        """Adds a pose from the node that publishes ``odom``. None stands for an invalid pose."""
        parent, child, self._odometry_ns = parent.lstrip("/"), child.lstrip("/"), None
        if pose is None:
            self._raise_notice(
                "odom_invalid",
                f"ignoring a pose on {self._source} that is not finite or has no orientation: "
                "check the node that publishes it",
            )
            return []
        if parent not in (self.odom, ""):
            self._raise_notice(
                "odom_frame",
                f"the poses on {self._source} are in the frame {parent}, but odom_frame is "
                f"{self.odom}: set odom_frame to {parent}",
            )
        if child not in (self.base, ""):
            if child_base := self._static(child, self.base):
                pose = pose.then(Pose(*child_base))
            else:
                self._raise_notice(
                    "odom_child",
                    f"the poses on {self._source} are of the frame {child}, and /tf_static does "
                    f"not connect it to {self.base}, so the two are treated as one frame: set "
                    "base_frame, or publish that transform",
                )
        return self._map_to_odom(self._external.add_odometry(stamp_ns, pose))

    def is_odometry(self, parent: str, child: str) -> bool:
        """Whether a transform on ``/tf`` is the one from ``odom`` to the robot."""
        child = child.lstrip("/")
        is_robot = child == self.base or self._static(child, self.base) is not None
        return is_robot and parent.lstrip("/") == self.odom

    def clear_map_history(self) -> None:
        """Discards the poses stored in ``map``. Call it when the datum or the pose is set."""
        self._external.clear_estimates()

    def _monitor_odom_on_tf(self, stamp_ns: int) -> None:
        """Warns if odom to base is missing. ``/tf`` has other transforms, so it is not silent."""
        if self._odometry_ns is None:
            self._odometry_ns = stamp_ns
        elif self._awaits_tf and stamp_ns - self._odometry_ns > _TF_WAIT_NS:
            self._raise_notice(
                "odom_missing",
                f"no node publishes the transform from {self.odom} to {self.base} on /tf, so the "
                f"transform from {self.map} cannot be computed: start the node that should "
                "publish it, or set tf.mode to both",
            )

    def _map_to_odom(self, pair: PosePair | None) -> list[Edge]:
        if pair is None:
            return []
        if not pair.same_clock:
            self._raise_notice(
                "odom_clock",
                f"the stamps on {self._source} differ from the IMU's by seconds, so poses are "
                "paired in their order of arrival: make both drivers use the same clock, and check "
                "use_sim_time",
            )
        map_odom = self.as_published(pair.map_base).then(
            self.as_published(pair.odom_base).inverse()
        )
        return self._from_world(pair.stamp_ns, self.odom, map_odom)

    def _from_world(self, stamp_ns: int, child: str, pose: Pose) -> list[Edge]:
        stamp_ns += self._offset_ns
        # tf2 has no negative times.
        return [Edge(stamp_ns, self.world, child, pose)] if stamp_ns >= 0 else []

    def as_published(self, pose: Pose) -> Pose:
        return pose.flattened() if self._planar else pose

    def _raise_notice(self, code: str, message: str) -> None:
        self._on_notice(Notice(code, message))
