"""Delivers the messages of several topics in the order in which they were sent.

After the node has been paused or short of CPU time, each topic has a backlog, and DDS resends each
backlog at its own pace. In order of reception, the messages would look as if their sensors were
delayed or used another clock. Therefore a late IMU message waits until every other topic has
delivered what it sent earlier, and while the IMU is late the other topics wait for it. An IMU
message that is on time does not wait, so a late aiding sensor never delays the output.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

SECOND_NS = 1_000_000_000
# Empirical: a busy computer causes lags up to this. It must be below the 0.2 s after which the
# navigator considers the IMU silent.
LATE_AFTER_NS = 150_000_000
MAX_WAIT_NS = 4 * SECOND_NS  # a reliable DDS writer offers lost messages again within 3 s
LAG_WINDOW_NS = 5 * SECOND_NS  # longer than those 3 s

Deliver = Callable[[Any, int], None]
"""Takes a message and the time at which it would have arrived without delay."""


class Queue:
    """The state of one topic. Its sender may be on another computer, with another clock."""

    def __init__(self, deliver: Deliver) -> None:
        self.deliver = deliver
        self.messages: deque[tuple[int, Any]] = deque()
        self.last_ns = self.period_ns = 0
        self.was_late = False
        self.awaited: tuple[int, int] | None = None
        """The start and the deadline of the current wait for this topic."""
        self._sent_ns = self._window_start_ns = 0
        self._min_lag_ns = self._window_min_lag_ns = math.inf

    @property
    def overdue_ns(self) -> int:
        return self.last_ns + self.period_ns + LATE_AFTER_NS

    def record_arrival(self, sent_ns: int, received_ns: int) -> int:
        """Update the clock offset, and return the time of sending on our clock.

        The offset between the two clocks is estimated as the smallest recent lag.
        """
        lag_ns = received_ns - sent_ns
        if sent_ns < self._sent_ns - LATE_AFTER_NS:  # the sender's clock was set back
            self._min_lag_ns = self._window_min_lag_ns = math.inf
        self._sent_ns = sent_ns
        if lag_ns < self._window_min_lag_ns:
            if self._window_min_lag_ns == math.inf:
                self._window_start_ns = received_ns
            self._window_min_lag_ns = lag_ns
            self._min_lag_ns = min(self._min_lag_ns, lag_ns)
        if abs(received_ns - self._window_start_ns) > LAG_WINDOW_NS:
            self._min_lag_ns, self._window_min_lag_ns = self._window_min_lag_ns, math.inf
        return sent_ns + int(self._min_lag_ns)


class Inbox:
    """The first queue that is opened is the IMU's."""

    def __init__(self) -> None:
        self.held = 0
        self.worst_lag_ns = 0
        """The largest lag of an IMU message since the caller last set this to zero."""
        self._queues: list[Queue] = []
        self._imu_on_time_ns = 0
        """The time of the last IMU message that was delivered without waiting."""

    def open(self, deliver: Deliver) -> Queue:
        self._queues.append(Queue(deliver))
        return self._queues[-1]

    def put(self, queue: Queue, message: Any, sent_ns: int, received_ns: int, now_ns: int) -> None:
        arrival_ns, imu = queue.record_arrival(sent_ns, received_ns), self._queues[0]
        queue.period_ns = arrival_ns - queue.last_ns if queue.last_ns else 0
        queue.last_ns, queue.awaited = arrival_ns, None
        queue.was_late = now_ns - arrival_ns > LATE_AFTER_NS
        if self.held or queue.was_late or imu.was_late:
            queue.messages.append((arrival_ns, message))
            self.held += 1
            self.release(now_ns)
            return
        if queue is imu:
            self._imu_on_time_ns = arrival_ns
        queue.deliver(message, arrival_ns)

    def release(self, now_ns: int) -> None:
        """Deliver the held messages that need not wait any longer.

        Call this regularly while messages are held, because an awaited topic may have stopped.
        """
        imu, *others = self._queues
        while self.held:
            first = min((q for q in self._queues if q.messages), key=lambda q: q.messages[0][0])
            arrival_ns, message = first.messages[0]
            may_wait = imu.was_late or now_ns - arrival_ns > LATE_AFTER_NS
            awaited = (others if first is imu else [imu]) if may_wait else []
            if [queue for queue in awaited if self._update_wait(queue, arrival_ns, now_ns)]:
                return
            if first is imu:
                self.worst_lag_ns = max(self.worst_lag_ns, now_ns - arrival_ns)
            first.messages.popleft()
            self.held -= 1
            first.deliver(message, arrival_ns)

    def _update_wait(self, queue: Queue, arrival_ns: int, now_ns: int) -> bool:
        """Return whether to wait for an earlier message on this topic, and start the wait if so.

        A topic that was already silent before the backlog is not waited for.
        """
        # In a backlog, no message may overtake one that is due, or the navigator would see a
        # delayed sensor.
        imu, due_ns = self._queues[0], queue.overdue_ns
        if imu.was_late or queue is not imu:
            due_ns = queue.last_ns + (0 if queue is imu else queue.period_ns)
        is_expected = (
            queue.last_ns and self._imu_on_time_ns <= queue.overdue_ns and due_ns < arrival_ns
        )
        if queue.messages or not is_expected:
            return False
        if queue.awaited is None:
            # The wait is proportional to the lag, so that a short lag cannot cause a long gap in
            # the output if a sensor stops at the same moment.
            lag_ns = max(now_ns - self._imu_on_time_ns, LATE_AFTER_NS)
            queue.awaited = (now_ns, now_ns + min(2 * lag_ns, MAX_WAIT_NS))
        return queue.awaited[0] <= now_ns < queue.awaited[1]
