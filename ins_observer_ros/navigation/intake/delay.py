"""Corrects a sensor's times by the configured delay, and by a large estimated one.

The filter's model of a delay is linear, so a large delay has to be subtracted from the samples'
times. That part is called the shift. A small delay is left to the filter, so that the result does
not depend on when the samples arrived.
"""

import math

from ...estimator.cascade import Cascade
from ...estimator.filter.kalman import KalmanFilter
from ...sensors.common.sensor import Sensor

MAX_LINEAR_S = 0.05  # At 1 g, the quadratic term of this delay is a centimetre.
SHIFT_RANGE_S = (-0.5, 1.2)  # Receivers are late by up to a second, and an IMU can be late too.
RESTART_S = 0.25  # At 1 g, the quadratic term of this delay is 0.3 m.
MAX_SLEW = 0.4  # The shift changes by this share of a sample period, so samples keep their order.
SIGNIFICANT_SIGMAS = 3.0  # A filter that has just started underestimates its error.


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
            # The estimate is relative to the old value, so it has to start again.
            self.shift_s += self.given_s - given_s
            self.move_to(0.0)
            self.was_reconfigured = True
        self.given_s = given_s
        self.total_ns = round(1e9 * (self.given_s + self.shift_s))

    def estimate(self, kalman: KalmanFilter) -> tuple[float, float]:
        """The filter's estimate of the delay beyond the configured one, and its deviation."""
        blocks = self.sensor.delay_blocks
        return sum(map(kalman.value, blocks)), math.sqrt(sum(map(kalman.variance, blocks)))

    def in_use_s(self, estimator: Cascade) -> float:
        """The best value of the delay beyond the configured one."""
        is_learning = estimator.filters and not self.is_moving
        return self.estimate(estimator.filters[0])[0] if is_learning else self._goal_s

    def learn(self, kalman: KalmanFilter) -> None:
        shift_s, sd_s = self.estimate(kalman)
        if not self.is_moving and abs(shift_s - self._goal_s) > max(
            MAX_LINEAR_S, SIGNIFICANT_SIGMAS * sd_s
        ):
            self._goal_s = min(max(shift_s, SHIFT_RANGE_S[0]), SHIFT_RANGE_S[1])
            if abs(self._goal_s - self._began_s) > RESTART_S:
                # The other states were estimated with a wrong delay, so the filter must restart.
                self._began_s, self.is_moving = self._goal_s, True

    def move_to(self, shift_s: float) -> None:
        """Sets a shift that did not come from the filter.

        The filter restarts when it is reached.
        """
        self._goal_s = self._searched_s = self._began_s = shift_s
        self.is_moving = True

    def discard_learnt(self) -> None:
        """Discards what the filter estimated. Call it when the filter restarts."""
        if self._goal_s != self._searched_s:
            self.move_to(self._searched_s)

    @property
    def has_reached_goal(self) -> bool:
        return self.shift_s == self._goal_s

    def slew(self, time_ns: int) -> None:
        """Moves the shift towards its goal. Call it for each sample."""
        if self.shift_s != self._goal_s and self._last_ns is not None:
            max_change_s = MAX_SLEW * 1e-9 * max(time_ns - self._last_ns, 0)
            self.shift_s = min(
                max(self._goal_s, self.shift_s - max_change_s), self.shift_s + max_change_s
            )
            self.configure()
        self._last_ns = time_ns
