"""A sensor's delay: the given one, and as much of the filter's estimate as is worth applying.

The filter's model of a delay is linear, so a large one has to be taken off the samples' times.
A small one is left to it: then the result does not depend on when the samples arrived.
"""

import math

from ...estimator.cascade import Cascade
from ...estimator.filter.kalman import KalmanFilter
from ...sensors.common.sensor import Sensor

MAX_LINEAR_S = 0.05  # at 1 g, a delay's square term is a centimetre
SHIFT_RANGE_S = (-0.5, 1.2)  # receivers are late by up to a second; an IMU can be late too
RESTART_S = 0.25  # at 1 g the square term is then 0.3 m
MAX_SLEW = 0.4  # of the time between two samples, so that they keep their order
SIGNIFICANT_SIGMAS = 3.0  # a young filter is too sure of it


class DelayCorrection:
    def __init__(self, sensor: Sensor) -> None:
        self.sensor = sensor
        self.given_s = self.shift_s = self._goal_s = self._searched_s = self._began_s = 0.0
        self._last_ns: int | None = None
        self.total_ns = 0
        self.is_moving = self.was_reconfigured = False

    def configure(self) -> None:
        given_s = self.sensor.delay_s
        if given_s != self.given_s and self._last_ns is not None:
            # What was learnt is relative to the old value, so learning starts again from the new.
            self.shift_s += self.given_s - given_s
            self.move_to(0.0)
            self.was_reconfigured = True
        self.given_s = given_s
        self.total_ns = round(1e9 * (self.given_s + self.shift_s))

    def estimate(self, kalman: KalmanFilter) -> tuple[float, float]:
        """Beyond the given delay; and its deviation."""
        blocks = self.sensor.delay_blocks
        return sum(map(kalman.value, blocks)), math.sqrt(sum(map(kalman.variance, blocks)))

    def in_use_s(self, estimator: Cascade, may_have_fault: bool) -> float:
        """A filter puts any fault into the delay, so with a sign of one its estimate is void."""
        is_learning = estimator.filters and not (self.is_moving or may_have_fault)
        return self.estimate(estimator.filters[0])[0] if is_learning else self._goal_s

    def learn(self, kalman: KalmanFilter) -> None:
        shift_s, sd_s = self.estimate(kalman)
        if not self.is_moving and abs(shift_s - self._goal_s) > max(
            MAX_LINEAR_S, SIGNIFICANT_SIGMAS * sd_s
        ):
            self._goal_s = min(max(shift_s, SHIFT_RANGE_S[0]), SHIFT_RANGE_S[1])
            if abs(self._goal_s - self._began_s) > RESTART_S:
                # It has learnt all else with the delay far off, and is too sure of that.
                self._began_s, self.is_moving = self._goal_s, True

    def move_to(self, shift_s: float) -> None:
        """On other evidence than the filter's, which has to start again."""
        self._goal_s = self._searched_s = self._began_s = shift_s
        self.is_moving = True

    def discard_learnt(self) -> None:
        """The filter that it was learnt from has been overruled."""
        if self._goal_s != self._searched_s:
            self.move_to(self._searched_s)

    @property
    def has_reached_goal(self) -> bool:
        return self.shift_s == self._goal_s

    def slew(self, time_ns: int) -> None:
        """Call for each sample."""
        if self.shift_s != self._goal_s and self._last_ns is not None:
            max_change_s = MAX_SLEW * 1e-9 * max(time_ns - self._last_ns, 0)
            self.shift_s = min(
                max(self._goal_s, self.shift_s - max_change_s), self.shift_s + max_change_s
            )
            self.configure()
        self._last_ns = time_ns
