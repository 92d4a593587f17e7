"""The navigator's clock. It uses the IMU's stamps, or its arrival times if the stamps are bad."""

from collections.abc import Callable

from ...sensors.common.reporter import InputReporter

SECOND_NS = 1_000_000_000
MAX_STEP_NS = SECOND_NS // 4  # This is over two periods at the lowest rate.
SLOW_STEP_NS = SECOND_NS // 9  # This is the period at the lowest rate, 10 Hz, with some jitter.
SLOW_STEPS_TO_WARN = 5  # Empirical: fewer slow steps in a row are only gaps.
MAX_BRIDGED_GAP_NS = SECOND_NS  # Empirical: after a longer gap, the attitude must be found again.
MAX_UNCONFIRMED_GAP_NS = 10 * SECOND_NS  # Empirical: a longer gap is more likely a corrupt stamp.
SAMPLES_TO_CONFIRM = 4  # Empirical: drivers repeat or corrupt one or two stamps in a row.
SAMPLES_TO_TRUST_AGAIN = 20  # Empirical: this is longer than a burst of samples with coarse stamps.


class ImuClock:
    """Gives each IMU sample a time later than the last, or restarts navigation."""

    def __init__(self, reporter: InputReporter, restart_navigation: Callable[[], None]) -> None:
        self.time_ns: int | None = None
        self._arrival_ns: int | None = None
        self.bridged: tuple[int, int | None] | None = None
        """While other sensors replace the IMU: the time of their latest sample, and its arrival."""
        self._reporter, self._restart_navigation = reporter, restart_navigation
        self._is_regular = False
        self._first_ns: int | None = None
        # These count runs of stamps. They are updated only while the stamps are irregular.
        self._stamp_ns: int | None = None
        self._repeating = self._advancing = self._behind = 0
        self._slow_steps, self._slow_since_ns, self._slow_until_ns = 0, 0, 0
        self._lag_ns: int | None = None
        """The arrival time minus this clock's time, while arrival times replace the stamps."""

    def assign_time(self, stamp_ns: int, arrival_ns: int | None) -> int | None:
        """The sample's time, or None if it is dropped."""
        last_ns = self.time_ns
        if self._is_regular and last_ns is not None and 0 < stamp_ns - last_ns <= SLOW_STEP_NS:
            self.time_ns, self._arrival_ns = stamp_ns, arrival_ns
            return stamp_ns
        self._track_stamps(stamp_ns, arrival_ns)
        if self._lag_ns is not None and arrival_ns is not None:
            stamp_ns = arrival_ns - self._lag_ns
        if reason := self._check_time(stamp_ns, arrival_ns):
            self._reporter.drop("imu", reason)
            return None
        if last_ns is None:
            self._first_ns = stamp_ns
        else:
            self._warn_if_slow(last_ns, stamp_ns)
            self._handle_gap_or_jump(
                stamp_ns - last_ns, self._waited_ns(arrival_ns), self._is_bridged(stamp_ns)
            )
        self.time_ns, self._arrival_ns, self._behind = stamp_ns, arrival_ns, 0
        self._is_regular = self._lag_ns is None
        return stamp_ns

    @property
    def newest_ns(self) -> int | None:
        """The time that the estimate has reached."""
        return self.bridged[0] if self.bridged else self.time_ns

    def now_ns(self, arrival_ns: int | None) -> int | None:
        """The time on this clock at which another sensor's sample arrived."""
        time_ns, arrived_ns = self.bridged or (self.time_ns, self._arrival_ns)
        if time_ns is None or arrival_ns is None or arrived_ns is None:
            return time_ns
        return time_ns + arrival_ns - arrived_ns

    def _is_bridged(self, time_ns: int) -> bool:
        return self.bridged is not None and time_ns - self.bridged[0] <= MAX_BRIDGED_GAP_NS

    def _waited_ns(self, arrival_ns: int | None) -> int | None:
        if arrival_ns is None or self._arrival_ns is None:
            return None
        return arrival_ns - self._arrival_ns

    def _track_stamps(self, stamp_ns: int, arrival_ns: int | None) -> None:
        """Counts runs of stamps, and uses arrival times while the stamps do not advance."""
        if self._is_regular:
            self._is_regular, self._stamp_ns, self._repeating = False, self.time_ns, 0
            self._advancing = 0
        step_ns = -1 if self._stamp_ns is None else stamp_ns - self._stamp_ns
        self._stamp_ns = stamp_ns
        self._repeating = self._repeating + 1 if step_ns == 0 else 0
        self._advancing = self._advancing + 1 if 0 < step_ns <= MAX_STEP_NS else 0
        if self._lag_ns is not None:
            if self._advancing >= SAMPLES_TO_TRUST_AGAIN:
                self._lag_ns = None
                self._reporter.clear("imu_stamps")
        elif self._repeating + 1 >= SAMPLES_TO_CONFIRM and arrival_ns is not None:
            # Continue from the last valid stamp. Stamps that never advanced give no time at all.
            now_ns = self.now_ns(arrival_ns)
            never_ran = now_ns is None or self.time_ns == self._first_ns
            self._lag_ns = 0 if never_ran else arrival_ns - (now_ns or 0)
            self._reporter.warn_until_cleared(
                "imu_stamps",
                "The IMU's stamps do not advance, so its arrival times are used, which is less "
                "accurate. Make the driver fill in header.stamp for every sample.",
            )

    def _check_time(self, time_ns: int, arrival_ns: int | None) -> str | None:
        if self.time_ns is None:
            is_unset = time_ns == 0 and (arrival_ns or 0) > SECOND_NS
            return "stamp_not_increasing" if is_unset else None
        step_ns, waited_ns = time_ns - self.time_ns, self._waited_ns(arrival_ns)
        if -MAX_BRIDGED_GAP_NS <= step_ns <= 0:
            self._behind += 1
            return "stamp_not_increasing"
        if 0 < step_ns <= MAX_STEP_NS or self._lag_ns is not None:
            return None
        # One corrupt stamp must not move the clock. A jump is accepted only if the arrival times
        # jump too, or if the following stamps continue from it.
        if waited_ns is None:
            is_confirmed = step_ns > 0 and (
                step_ns < MAX_UNCONFIRMED_GAP_NS or self._is_bridged(time_ns)
            )
        else:
            is_confirmed = abs(step_ns - waited_ns) < min(abs(step_ns) // 2, SECOND_NS)
        return None if is_confirmed or self._advancing + 1 >= SAMPLES_TO_CONFIRM else "stamp_jump"

    def _warn_if_slow(self, last_ns: int, time_ns: int) -> None:
        if time_ns - last_ns <= SLOW_STEP_NS:
            return
        if last_ns != self._slow_until_ns:
            self._slow_steps, self._slow_since_ns = 0, last_ns
        self._slow_steps, self._slow_until_ns = self._slow_steps + 1, time_ns
        if self._slow_steps >= SLOW_STEPS_TO_WARN:
            rate_hz = self._slow_steps * SECOND_NS / (time_ns - self._slow_since_ns)
            self._reporter.warn(
                "imu_slow",
                f"The IMU's rate is {rate_hz:.1f} Hz, which is too low. Navigation needs at least "
                "10 Hz, and 50 Hz on an aircraft. Raise the driver's rate, which in MAVROS is the "
                "rate of HIGHRES_IMU (PX4) or RAW_IMU (ArduPilot).",
            )

    def _handle_gap_or_jump(self, step_ns: int, waited_ns: int | None, is_bridged: bool) -> None:
        """Warns of a gap or a time jump, and restarts navigation if it cannot be bridged."""
        slip_ns = 0 if waited_ns is None else step_ns - waited_ns
        was_set_back = self._behind >= SAMPLES_TO_CONFIRM and slip_ns < -MAX_STEP_NS
        if step_ns < 0 or was_set_back or slip_ns > MAX_BRIDGED_GAP_NS:
            jump_ns = step_ns if step_ns < 0 else slip_ns
            self._reporter.warn(
                "time_jump",
                f"The IMU's stamps jumped by {jump_ns * 1e-9:+.1f} s, so navigation starts again "
                "with the same datum. This happens when a bag loops or a clock is set. On a "
                "vehicle, set the clock before you start the node.",
            )
        elif step_ns > MAX_STEP_NS:
            self._reporter.warn(
                "imu_gap",
                f"No usable IMU sample arrived for {step_ns * 1e-9:.1f} s. Check the IMU's "
                "driver, its cable and the load on the computer.",
            )
        if was_set_back or step_ns <= 0 or (step_ns > MAX_BRIDGED_GAP_NS and not is_bridged):
            self._restart_navigation()
