"""A fast executor that also tells each callback when its message was sent and received.

rclpy's default executor rebuilds its wait set in Python and creates a task for every message, which
costs several times as much as the navigator. Its events executor does not exist in Humble. Neither
passes the time of sending to the callback on all distributions.

This executor makes the same low-level calls as those two. The calls are private, so
``executor_for`` checks that they exist.
"""

import inspect
import time
from collections.abc import Callable, Coroutine
from functools import partial
from operator import attrgetter
from typing import Any

import rclpy.impl.implementation_singleton
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

# Each entity in a wait set costs CPU time. Services, slow timers and rarely used topics are
# therefore included only at this interval, which is an empirical trade of cost against latency.
_FULL_WAIT_EVERY_S = 0.04
_RARE_TOPICS = ("/tf_static", "set_pose", "initialpose")
_FAST_TIMER_NS = 100_000_000  # a timer with a shorter period is always in the wait set
_PRIVATE_CALLS = {
    "WaitSet": "add_service add_subscription add_timer clear_entities get_ready_entities wait",
    "Subscription": "pointer take_message",
    "Service": "pointer service_take_request",
    "Timer": "call_timer pointer",
}

Call = Coroutine[Any, Any, Any]


class Executor:
    """Runs one node's subscriptions, timers and services. A service may be a coroutine.

    Messages are handled in the order of their receipt, whatever their topics. A subscription
    whose callback takes a second argument gets the message's info there.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._is_stale = True
        self._next_full_wait_s = 0.0
        self._calls: list[tuple[Call, Any, Callable[[Any], None]]] = []
        """Each unanswered service call, the Future that it awaits, and how to answer it."""
        self._callbacks: dict[int, tuple[Callable[..., None], int]] = {}
        self._taken: dict[int, tuple[Any, Any]] = {}
        """The next message of each subscription that has one."""
        node.executor = self

    def add_node(self, _node: Node) -> None:
        """Does nothing. rclpy requires this method, ``remove_node`` and ``wake``."""

    def remove_node(self, _node: Node) -> None:
        self.wake()

    def wake(self) -> None:
        self._is_stale = True

    def spin_once(self, timeout_sec: float) -> None:
        if self._is_stale:
            self._collect_entities()
        is_full_wait = time.monotonic() >= self._next_full_wait_s or not self._streams
        wait_set = self._full_wait_set if is_full_wait else self._stream_wait_set
        wait_set.clear_entities()
        for handle in self._streams:
            wait_set.add_subscription(handle)
        for handle in self._fast_timers:
            wait_set.add_timer(handle)
        if is_full_wait:
            for add, handle in self._rare_entities:
                add(handle)
        timeout_s = timeout_sec if is_full_wait else min(timeout_sec, _FULL_WAIT_EVERY_S)
        taken = self._taken
        wait_set.wait(0 if taken else int(1e9 * timeout_s))
        for key in (ready := wait_set.get_ready_entities("subscription")):
            if key not in taken and (message_and_info := self._takers[key]()):
                taken[key] = message_and_info
        if taken:
            key = min(taken, key=self._received_ns) if len(taken) > 1 else next(iter(taken))
            callback, arguments = self._callbacks[key]
            callback(*taken.pop(key)[:arguments])
        if is_full_wait or self._fast_timers:
            self._run_timers(wait_set)
        if is_full_wait:
            if not (
                self._rare_pointers.intersection(ready) or wait_set.get_ready_entities("service")
            ):
                # No further request is queued, so the next full wait can be later.
                self._next_full_wait_s = time.monotonic() + _FULL_WAIT_EVERY_S
            self._run_services(wait_set)

    def _received_ns(self, key: int) -> int:
        info = self._taken[key][1]
        return int(info["received_timestamp"] or info["source_timestamp"])

    def _run_timers(self, wait_set: Any) -> None:
        """Stops if a callback adds or destroys an entity, because the lists are then stale."""
        for key in wait_set.get_ready_entities("timer"):
            timer = self._timers[key]
            if not self._is_stale and timer.is_ready():
                timer.handle.call_timer()
                timer.callback()

    def _run_services(self, wait_set: Any) -> None:
        for key in wait_set.get_ready_entities("service"):
            if not self._is_stale:
                self._serve(self._services[key])
        for _ in range(len(self._calls)):
            call, awaited, answer = self._calls.pop(0)
            # Newer rclpy yields the Future, and raises if it is resumed before that is done.
            if awaited is None or awaited.done() or awaited.cancelled():
                try:
                    awaited = call.send(None)
                except StopIteration as done:
                    answer(done.value)
                    continue
            self._calls.append((call, awaited, answer))

    def _serve(self, service: Any) -> None:
        request, header = service.handle.service_take_request(service.srv_type.Request)
        if header is not None:
            response = service.callback(request, service.srv_type.Response())
            if inspect.iscoroutine(response):
                self._calls.append((response, None, partial(self._answer, service, header)))
            else:
                self._answer(service, header, response)

    def _answer(self, service: Any, header: Any, response: Any) -> None:
        if service in self._node.services:
            service.send_response(response, header)

    def _collect_entities(self) -> None:
        node, self._is_stale = self._node, False
        self._takers = {
            each.handle.pointer: partial(each.handle.take_message, each.msg_type, each.raw)
            for each in node.subscriptions
        }
        before, self._callbacks = (
            self._callbacks,
            {
                each.handle.pointer: (
                    each.callback,
                    len(inspect.signature(each.callback).parameters),
                )
                for each in node.subscriptions
            },
        )
        # A new subscription may have the address of one that is gone.
        self._taken = {k: v for k, v in self._taken.items() if self._callbacks.get(k) == before[k]}
        self._services = {each.handle.pointer: each for each in node.services}
        self._timers = {each.handle.pointer: each for each in node.timers}
        topics, timers, services = len(self._takers), len(self._timers), len(self._services)
        context, wait_set_class = node.context.handle, _private("WaitSet")
        fast = [each for each in node.timers if each.timer_period_ns < _FAST_TIMER_NS]
        self._fast_timers = [each.handle for each in fast]
        self._full_wait_set = wait_set_class(topics, 0, timers, 0, services, 0, context)
        rare = [each.handle for each in node.subscriptions if each.topic in _RARE_TOPICS]
        self._rare_pointers = {handle.pointer for handle in rare}
        self._streams = [
            each.handle for each in node.subscriptions if each.topic not in _RARE_TOPICS
        ]
        self._stream_wait_set = wait_set_class(topics, 0, len(fast), 0, 0, 0, context)
        self._rare_entities = [
            *((self._full_wait_set.add_subscription, handle) for handle in rare),
            *((self._full_wait_set.add_service, each.handle) for each in node.services),
            *(
                (self._full_wait_set.add_timer, each.handle)
                for each in node.timers
                if each not in fast
            ),
        ]


def executor_for(node: Node) -> Any:
    """Returns an ``Executor``, or rclpy's own executor if a private call is missing."""
    try:
        for kind, names in _PRIVATE_CALLS.items():
            attrgetter(*names.split())(_private(kind))
        executor = Executor(node)
        executor._collect_entities()
    except (AttributeError, TypeError) as error:
        node.get_logger().info(
            "using rclpy's own executor, which costs more CPU time, because this rclpy has "
            f"changed a private call: {str(error).splitlines()[0]}"
        )
        fallback = SingleThreadedExecutor(context=node.context)
        fallback.add_node(node)
        return fallback
    return executor


def _private(name: str) -> Any:
    return getattr(rclpy.impl.implementation_singleton.rclpy_implementation, name)


def byte_writer(publisher: Any) -> Callable[[bytes], None]:
    """The function that publishes serialised bytes. It is valid only while the publisher is."""
    return getattr(publisher.handle, "publish_raw", publisher.publish)  # type: ignore[no-any-return]
