"""Pairs each estimate with the pose that another node reports in ``odom`` for the same time."""

from bisect import bisect_left
from collections import deque
from operator import itemgetter
from typing import NamedTuple

from ...geometry.pose import Pose

_CAPACITY = 2000  # only limits the memory
_MAX_GAP_NS = 2_000_000_000  # empirical: a larger difference is a gap, or another clock


class PosePair(NamedTuple):
    stamp_ns: int
    map_base: Pose
    odom_base: Pose
    same_clock: bool


class ExternalOdom:
    """An estimate waits until odometry with a later stamp arrives, so nothing is extrapolated."""

    def __init__(self) -> None:
        self._odometry: deque[tuple[int, Pose]] = deque(maxlen=_CAPACITY)
        self._estimates: deque[tuple[int, Pose]] = deque(maxlen=_CAPACITY)
        self._apart_in_a_row = 0

    def add_estimate(self, stamp_ns: int, map_base: Pose) -> PosePair | None:
        if self._estimates and stamp_ns < self._estimates[-1][0]:
            self._estimates.clear()  # time went back, as when a bag is played in a loop
        self._estimates.append((stamp_ns, map_base))
        return self._pop_newest_pair()

    def add_odometry(self, stamp_ns: int, odom_base: Pose) -> PosePair | None:
        if self._odometry and stamp_ns <= self._odometry[-1][0]:
            if self._odometry[-1][0] - stamp_ns > _MAX_GAP_NS:
                self._odometry.clear()
            while self._odometry and stamp_ns <= self._odometry[-1][0]:
                self._odometry.pop()
        self._odometry.append((stamp_ns, odom_base))
        if not self._estimates:
            return None
        estimate_ns, map_base = self._estimates[-1]
        apart = abs(stamp_ns - estimate_ns) > _MAX_GAP_NS
        self._apart_in_a_row = self._apart_in_a_row + 1 if apart else 0
        if not apart:
            return self._pop_newest_pair()
        # One large difference is the end of a gap. Two in a row mean that the stamps come from
        # another clock, so the poses can only be paired in their order of arrival.
        self._estimates.clear()
        if self._apart_in_a_row == 1:
            return None
        return PosePair(estimate_ns, map_base, odom_base, same_clock=False)

    def clear_estimates(self) -> None:
        self._estimates.clear()

    def _pop_newest_pair(self) -> PosePair | None:
        if not self._odometry or not self._estimates:
            return None
        if self._odometry[-1][0] - self._estimates[-1][0] > _MAX_GAP_NS:
            return None
        ready = None
        while self._estimates and self._estimates[0][0] <= self._odometry[-1][0]:
            ready = self._estimates.popleft()
        if ready is None or (odom_base := self._odometry_at(ready[0])) is None:
            return None
        return PosePair(*ready, odom_base, same_clock=True)

    def _odometry_at(self, stamp_ns: int) -> Pose | None:
        index = bisect_left(self._odometry, stamp_ns, key=itemgetter(0))
        after_ns, after = self._odometry[index]
        if after_ns == stamp_ns:
            return after
        before_ns, before = self._odometry[index - 1]
        if index == 0 or after_ns - before_ns > _MAX_GAP_NS:
            return None
        return before.interpolated(after, (stamp_ns - before_ns) / (after_ns - before_ns))
