"""Hands on the messages of several topics in the order, and at the times, of their sending.

A node that has been paused or starved finds a queue on each topic, and DDS repairs each at its own
pace. Read as they come, they would pass for sensors that are late or on another clock. So a late
message of the IMU waits until every other topic has shown what it sent before, and while the IMU is
behind the others wait for it. A prompt one waits for nothing: a late aid never holds up the output.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

SECOND_NS = 1_000_000_000
# A busy computer makes this much disorder. After 0.2 s the navigator takes the IMU to be silent.
PROMPT_NS = 150_000_000
PATIENCE_NS = 4 * SECOND_NS  # a reliable writer offers what was missed again within 3 s
LAG_MEMORY_NS = 5 * SECOND_NS  # longer than that repair

Deliver = Callable[[Any, int], None]
"""Takes a message, and the time at which it would have arrived without delay."""


class Queue:
    """One topic. Its sender may be another computer, with another clock."""

    def __init__(self, deliver: Deliver) -> None:
        self.deliver = deliver
        self.messages: deque[tuple[int, Any]] = deque()
        self.last_ns = self.period_ns = 0
        self.was_late = False
        self.awaited: tuple[int, int] | None = None
        """Since when it has been waited for, and until when."""
        self._sent_ns = self._opened_ns = 0
        self._least_lag_ns = self._recent_lag_ns = math.inf

    @property
    def overdue_ns(self) -> int:
        return self.last_ns + self.period_ns + PROMPT_NS

    def arrival_ns(self, sent_ns: int, received_ns: int) -> int:
        """The time of sending on our clock: the least recent lag is the two clocks' offset."""
        lag_ns = received_ns - sent_ns
        if sent_ns < self._sent_ns - PROMPT_NS:  # the sender's clock was set back
            self._least_lag_ns = self._recent_lag_ns = math.inf
        self._sent_ns = sent_ns
        if lag_ns < self._recent_lag_ns:
            if self._recent_lag_ns == math.inf:
                self._opened_ns = received_ns
            self._recent_lag_ns = lag_ns
            self._least_lag_ns = min(self._least_lag_ns, lag_ns)
        if abs(received_ns - self._opened_ns) > LAG_MEMORY_NS:
            self._least_lag_ns, self._recent_lag_ns = self._recent_lag_ns, math.inf
        return sent_ns + int(self._least_lag_ns)


class Inbox:
    """The first queue that is opened is the IMU's."""

    def __init__(self) -> None:
        self.held = 0
        self.worst_lag_ns = 0
        """Of the IMU's messages, since the caller last set it to zero."""
        self._queues: list[Queue] = []
        self._in_step_ns = 0
        """When the IMU was last prompt."""

    def open(self, deliver: Deliver) -> Queue:
        self._queues.append(Queue(deliver))
        return self._queues[-1]

    def put(self, queue: Queue, message: Any, sent_ns: int, received_ns: int, now_ns: int) -> None:
        arrival_ns, imu = queue.arrival_ns(sent_ns, received_ns), self._queues[0]
        queue.period_ns = arrival_ns - queue.last_ns if queue.last_ns else 0
        queue.last_ns, queue.awaited = arrival_ns, None
        queue.was_late = now_ns - arrival_ns > PROMPT_NS
        if self.held or queue.was_late or imu.was_late:
            queue.messages.append((arrival_ns, message))
            self.held += 1
            self.release(now_ns)
            return
        if queue is imu:
            self._in_step_ns = arrival_ns
        queue.deliver(message, arrival_ns)

    def release(self, now_ns: int) -> None:
        """Call it often while messages are held: a topic that is waited for may have ended."""
        imu, *others = self._queues
        while self.held:
            first = min((q for q in self._queues if q.messages), key=lambda q: q.messages[0][0])
            arrival_ns, message = first.messages[0]
            may_wait = imu.was_late or now_ns - arrival_ns > PROMPT_NS
            awaited = (others if first is imu else [imu]) if may_wait else []
            if [queue for queue in awaited if self._is_awaited(queue, arrival_ns, now_ns)]:
                return
            if first is imu:
                self.worst_lag_ns = max(self.worst_lag_ns, now_ns - arrival_ns)
            first.messages.popleft()
            self.held -= 1
            first.deliver(message, arrival_ns)

    def _is_awaited(self, queue: Queue, arrival_ns: int, now_ns: int) -> bool:
        """Whether it owes a message from before this one, and was not silent all along."""
        # In a backlog nothing passes what is due, or the navigator would see a late sensor.
        imu, due_ns = self._queues[0], queue.overdue_ns
        if imu.was_late or queue is not imu:
            due_ns = queue.last_ns + (0 if queue is imu else queue.period_ns)
        is_owing = queue.last_ns and self._in_step_ns <= queue.overdue_ns and due_ns < arrival_ns
        if queue.messages or not is_owing:
            return False
        if queue.awaited is None:
            # A short hitch must not cost a long silence, if a sensor has just then stopped.
            lag_ns = max(now_ns - self._in_step_ns, PROMPT_NS)
            queue.awaited = (now_ns, now_ns + min(2 * lag_ns, PATIENCE_NS))
        return queue.awaited[0] <= now_ns < queue.awaited[1]
