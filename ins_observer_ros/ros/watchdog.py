"""Detects that no sensor updates the estimate any more."""

from collections.abc import Callable

from rclpy.node import Node

from . import runtime
from .schedule import MAX_PREDICTION_NS

_CHECK_EVERY_S = 0.1  # well below the silence that is to be detected
# A node that was paused still has its backlog to read. One interval between checks therefore counts
# for less than half of the silence that is reported.
_MAX_COUNTED_NS = 250_000_000


class Watchdog:
    """It measures time on the node's clock, so a paused simulation does not count as silence."""

    def __init__(
        self, node: Node, latest: Callable[[], object], on_change: Callable[[], object]
    ) -> None:
        self.is_silent = False
        self._clock, self._latest, self._on_change = node.get_clock(), latest, on_change
        self._seen: object = None
        self._checked_ns = self._quiet_ns = 0
        runtime.create_steady_timer(node, _CHECK_EVERY_S, self._update)

    def _update(self) -> None:
        now_ns, before_ns, latest = self._clock.now().nanoseconds, self._checked_ns, self._latest()
        self._checked_ns = now_ns
        if latest is not self._seen:
            self._seen, self._quiet_ns = latest, 0
        elif before_ns:
            self._quiet_ns += min(max(now_ns - before_ns, 0), _MAX_COUNTED_NS)
        if self.is_silent != (self._quiet_ns >= MAX_PREDICTION_NS):
            self.is_silent = not self.is_silent
            self._on_change()
