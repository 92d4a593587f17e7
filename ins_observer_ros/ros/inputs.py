"""Subscribes to the sensors' topics, decodes and orders their messages, and detects silence."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from rclpy.node import Node

from ..errors import InputError
from ..io.messages.cdr_message import CdrDecoder
from ..io.messages.inbox import Inbox, Queue
from ..sensors.common import px4
from ..sensors.common.reporter import Notice
from . import runtime
from .listener import Listener, message_class

_MAX_LAG_S = 1.0  # empirical: a larger lag clearly disturbs a controller that uses the output
_RELEASE_EVERY_S = 0.25  # empirical: how often held messages are checked when nothing arrives
_RELEASES_PER_QOS_CHECK = 4  # only limits the cost; a topic with no message yet is always checked
_SECONDS_WITHOUT_CLOCK = 10  # empirical: a simulator or a long bag can take this long to load

Handle = Callable[[Any, int], None]
"""Takes a message and its arrival time, which is zero until ``/clock`` has started."""


class InputTopic(NamedTuple):
    parameter: str
    topic: str
    message_type: str
    handle: Handle
    handle_bytes: Handle | None = None
    """A faster handler for the serialised message. It is used if no other input shares the topic.
    """
    may_pause: bool = False
    """Whether silence after the first message is normal, as for AMCL while the robot stands."""


class InputSubscriptions:
    """The first input is the one that drives the estimate: the IMU, if there is one."""

    def __init__(
        self,
        node: Node,
        inputs: Sequence[InputTopic],
        fast: bool,
        on_notice: Callable[[Notice], None],
    ) -> None:
        self._node, self._fast, self._on_notice = node, fast, on_notice
        self._clock = node.get_clock()
        self._inbox = Inbox()
        self._is_simulated = self._clock.ros_time_is_active
        self._checked_ns = self._seconds_stopped = self._releases = 0
        self._enable_parameters: dict[Queue, list[str]] = {}
        self._may_pause: set[Queue] = set()
        topics: dict[tuple[str, str], list[InputTopic]] = {}
        for each in inputs:
            topics.setdefault((self._resolved(each), each.message_type), []).append(each)
        opened = [self._open_queue(users) for users in topics.values()]
        # The IMU is subscribed last, so a publisher that waits for it finds the node ready.
        self._listeners = dict([(listen(), queue) for listen, queue in opened[::-1]][::-1])
        self._checked_arrival_ns = dict.fromkeys(self._listeners, 0)
        runtime.create_steady_timer(node, _RELEASE_EVERY_S, self._release)

    @property
    def topics(self) -> list[str]:
        return [listener.resolved for listener in self._listeners]

    def update_notices(self, config: Mapping[str, Any]) -> None:
        """Reports lag, and silent topics of enabled sensors. Call it once a second."""
        lag_s, self._inbox.worst_lag_ns = self._inbox.worst_lag_ns * 1e-9, 0
        if lag_s > _MAX_LAG_S:
            self._on_notice(
                Notice(
                    "fell_behind",
                    f"the node fell {lag_s:.1f} s behind its inputs, so its output was late by "
                    "that much. The computer or the network is probably overloaded: reduce the "
                    "load, or set max_output_rate",
                )
            )
        if self._poll_clock() and not self._inbox.held:
            for listener, queue in self._listeners.items():
                is_off = not any(config.get(name, True) for name in self._enable_parameters[queue])
                is_off |= queue in self._may_pause and queue.last_ns > 0
                if notice := listener.count_silence(
                    is_off or queue.last_ns != self._checked_arrival_ns[listener]
                ):
                    self._on_notice(notice)
                self._checked_arrival_ns[listener] = queue.last_ns

    def _poll_clock(self) -> bool:
        """Returns whether the clock runs, and warns if ``/clock`` never starts.

        Silent sensors are normal while a simulation is paused or has not started.
        """
        now_ns, before_ns = self._clock.now().nanoseconds, self._checked_ns
        self._checked_ns = now_ns
        self._seconds_stopped = self._seconds_stopped + 1 if now_ns == before_ns else 0
        if self._seconds_stopped >= _SECONDS_WITHOUT_CLOCK and not now_ns:
            advice = "start the simulator, play the bag with --clock, or set use_sim_time to false"
            self._on_notice(Notice("silent:clock", f"nothing is arriving on /clock: {advice}"))
        return not self._seconds_stopped

    def _release(self) -> None:
        self._is_simulated = self._clock.ros_time_is_active
        self._inbox.release(time.time_ns())
        self._releases += 1
        for listener, queue in self._listeners.items():
            if not queue.last_ns or self._releases % _RELEASES_PER_QOS_CHECK == 0:
                listener.match_publisher_qos()

    def _resolved(self, each: InputTopic) -> str:
        try:
            topic = str(self._node.resolve_topic_name(each.topic))
        except RuntimeError as error:
            cause = runtime.short_message(error)
            raise InputError(f"{each.parameter} is {each.topic!r:.80}: {cause}") from None
        if each.topic != "/tf" and any(topic == own.topic_name for own in self._node.publishers):
            raise InputError(
                f"{each.parameter} is {each.topic!r:.80}, but the node publishes {topic} itself "
                "and would fuse its own output: give the sensor's topic, or change output.topic"
            )
        return topic

    def _open_queue(self, users: Sequence[InputTopic]) -> tuple[Callable[[], Listener], Queue]:
        first, handlers = users[0], [user.handle for user in users]
        decode = px4.DECODERS.get(first.message_type)
        raw = self._fast and len(users) == 1 and first.handle_bytes is not None
        if raw and first.handle_bytes:
            handlers = [first.handle_bytes]
        elif self._fast and not decode:
            with suppress(NotImplementedError):
                decode = CdrDecoder(first.message_type, _fields_of)

        def deliver(message: Any, arrival_ns: int) -> None:
            if self._is_simulated:
                arrival_ns = self._clock.now().nanoseconds
            if decode:
                message = decode(message)
            for handle in handlers:
                handle(message, arrival_ns)

        queue, put = self._inbox.open(deliver), self._inbox.put
        self._enable_parameters[queue] = [
            user.parameter.replace(".topic", ".enabled") for user in users
        ]
        if all(user.may_pause for user in users):
            self._may_pause.add(queue)

        def on_message(message: Any, info: Mapping[str, int] | None = None) -> None:
            # Some executors and some middlewares do not provide these times.
            now_ns = time.time_ns()
            received_ns = (info and info["received_timestamp"]) or now_ns
            sent_ns = (info and info["source_timestamp"]) or received_ns
            put(queue, message, sent_ns, received_ns, now_ns)

        parameter, topic, message_type = first[:3]
        raw = raw or decode is not None
        return partial(Listener, self._node, parameter, topic, message_type, on_message, raw), queue


def _fields_of(message_type: str) -> Mapping[str, str]:
    return dict(message_class(message_type).get_fields_and_field_types())
