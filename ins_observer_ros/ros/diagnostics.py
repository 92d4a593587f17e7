"""Reports the navigator's health and the node's own notices in the log and on /diagnostics."""

import math
import time

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ..geometry.geodesy import LocalFrame
from ..geometry.rotation import Vector
from ..navigation.estimate import Estimate, Status
from ..navigation.health import Health
from ..sensors.common.reporter import LAPSE_S, Notice
from . import typed

_NOTICE_ACTIVE_S = 3.0  # longer than the second between two reports
# How long the navigator's notice of an IMU gap can stay active. It expires notices once a second.
_GAP_NOTICE_NS = round(1e9 * (LAPSE_S + 2.0))
_DATUM = "{:.9f}, {:.9f}, {:.3f} m"
_LEVEL_AND_SUMMARY = {
    Status.WAITING: (DiagnosticStatus.WARN, "waiting for data"),
    Status.HEADING_UNKNOWN: (DiagnosticStatus.WARN, "heading unknown"),
    Status.NAVIGATING: (DiagnosticStatus.OK, "navigating"),
    Status.COASTING: (DiagnosticStatus.WARN, "coasting"),
    Status.LOST: (DiagnosticStatus.ERROR, "lost"),
}
_SILENT = (DiagnosticStatus.ERROR, "no sensor is updating the estimate, so the output has stopped")


class Diagnostics:
    def __init__(self, node: Node) -> None:
        self.expects_fixes = True
        """Whether fixes are expected. If not, dead reckoning and coasting cause no warning."""
        self.imu_bridged_ns: int | None = None
        """The stamp of the last estimate that came from another sensor while the IMU was silent."""
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._notices: dict[str, tuple[Notice, float]] = {}
        self._summary = _LEVEL_AND_SUMMARY[Status.WAITING][1]
        self._datum = "none"

    def log(self, notice: Notice) -> None:
        self._node.get_logger().warning(notice.message)

    def raise_notice(self, notice: Notice) -> None:
        """Marks one of the node's own notices as active, and logs it the first time."""
        if notice.code not in self._notices:
            self.log(notice)
        self._notices[notice.code] = (notice, time.monotonic())

    def report(
        self,
        health: Health,
        map_frame: LocalFrame | None,
        latest: Estimate | None,
        now_ns: int,
        is_silent: bool,
    ) -> None:
        if map_frame and (datum := _DATUM.format(*map_frame.origin)) != self._datum:
            self._datum = datum
            self._node.get_logger().info(f"the map's origin is at {datum}")
        level, summary = _SILENT if is_silent else self._level_and_summary(health.status, latest)
        # Before the first estimate, the notices about silent topics are more useful.
        if summary != self._summary and latest:
            self._summary = summary
            self._node.get_logger().info(f"status: {summary}")
        if self._publisher.get_subscription_count():
            header = typed.header(now_ns, "")
            entry = self._entry(health, self._ongoing_notices(health, latest), level, summary)
            self._publisher.publish(DiagnosticArray(header=header, status=[entry]))

    def _level_and_summary(self, status: Status, latest: Estimate | None) -> tuple[bytes, str]:
        is_dead_reckoned = latest is not None and latest.is_dead_reckoned
        if not self.expects_fixes and (is_dead_reckoned or status is Status.COASTING):
            return DiagnosticStatus.OK, "dead-reckoning"
        if is_dead_reckoned:
            return DiagnosticStatus.WARN, "dead-reckoning, place on Earth unknown"
        return _LEVEL_AND_SUMMARY[status]

    def _ongoing_notices(self, health: Health, latest: Estimate | None) -> list[Notice]:
        """The active notices, except a bridged IMU gap and a harmless outage of the fixes."""
        bridged_ns = self.imu_bridged_ns
        is_recent = latest and bridged_ns and abs(latest.stamp_ns - bridged_ns) < _GAP_NOTICE_NS
        harmless = {"imu_gap": is_recent, "fix_outage": not self.expects_fixes}
        return [notice for notice in health.active_notices if not harmless.get(notice.code)]

    def _entry(
        self, health: Health, ongoing: list[Notice], level: bytes, summary: str
    ) -> DiagnosticStatus:
        since_s = time.monotonic() - _NOTICE_ACTIVE_S
        seen = [*health.notices, *(notice for notice, _ in self._notices.values())]
        active = [*ongoing, *(n for n, t in self._notices.values() if t > since_s)]
        values = _values(health) | {"datum": self._datum}
        values |= {f"notice.{notice.code}": notice.message for notice in seen}
        node_name = self._node.get_fully_qualified_name()
        return DiagnosticStatus(
            level=max(level, DiagnosticStatus.WARN) if active else level,
            name=f"{node_name.lstrip('/')}: navigation",
            message="; ".join([summary, *(notice.message for notice in active)]),
            hardware_id=node_name,
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )


def _values(health: Health) -> dict[str, str]:
    values = {
        "status": health.status.value,
        "heading_sd_deg": f"{math.degrees(health.sd_heading_rad):.2f}",
        "gyro_bias_radps": _text(health.gyro_bias_radps),
        "accel_bias_mps2": _text(health.accel_bias_mps2),
        "gyro_noise_radps_rthz": f"{health.gyro_noise_radps_rthz:.3g}",
        "accel_noise_mps2_rthz": f"{health.accel_noise_mps2_rthz:.3g}",
        "wheel_scale": f"{health.wheel_scale:.4f}",
        "standing_still": str(health.standing_still).lower(),
        "filter_restarts": str(health.filter_restarts),
        "resets": str(health.resets),
    }
    for name, (value, sd) in health.calibration.items():
        values[f"calibration.{name}"] = " ".join(f"{number:.6g}" for number in value)
        values[f"calibration.{name}.sd"] = " ".join(f"{number:.3g}" for number in sd)
    for name, source in health.inputs.items():
        values[f"{name}.rate_hz"] = f"{source.rate_hz:.1f}"
        values[f"{name}.age_s"] = f"{source.age_s:.2f}"
        values[f"{name}.received"] = str(source.received)
        values[f"{name}.used"] = str(source.used)
        values.update({f"{name}.dropped.{why}": str(n) for why, n in source.dropped.items()})
    for name, (is_excluded, fault_level, innovation, nis) in health.sources.items():
        values[f"{name}.excluded"] = str(is_excluded).lower()
        values[f"{name}.fault_level"] = f"{fault_level:.2f}"
        if nis is not None:
            values[f"{name}.innovation"] = " ".join(f"{number:.3g}" for number in innovation)
            values[f"{name}.nis"] = f"{nis:.2f}"
    return values


def _text(vector: Vector) -> str:
    return " ".join(f"{value:.5f}" for value in vector)
