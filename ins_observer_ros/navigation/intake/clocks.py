"""Time. The IMU's stamps are the navigator's clock; other sensors' stamps are brought onto it."""

from collections.abc import Callable

from .ledger import Ledger

SECOND_NS = 1_000_000_000
MAX_STEP_NS = SECOND_NS  # across a longer silence the attitude must be found again
MAX_UNCONFIRMED_GAP_NS = 10 * SECOND_NS
MAX_EARLINESS_NS = 2 * SECOND_NS
STUCK_SAMPLES = 10


class ImuClock:
    """Gives each IMU sample a time later than the last, or declares a break."""

    def __init__(self, ledger: Ledger, on_break: Callable[[], None]) -> None:
        self.time_ns: int | None = None
        self.arrival_ns: int | None = None
        self.uses_arrival = False
        self._ledger, self._on_break = ledger, on_break
        self._jump_ns: int | None = None
        self._repeats = 0

    def time_of(self, stamp_ns: int, arrival_ns: int | None) -> int | None:
        last_ns = self.time_ns
        if last_ns is None or self.uses_arrival or not 0 < stamp_ns - last_ns <= MAX_STEP_NS:
            time_ns = self._unusual(stamp_ns, arrival_ns)
            if time_ns is None:
                return None
            stamp_ns = time_ns
        self.time_ns, self.arrival_ns, self._jump_ns, self._repeats = stamp_ns, arrival_ns, None, 0
        return stamp_ns

    def now_ns(self, arrival_ns: int | None) -> int | None:
        """The time on this clock at which another sensor's sample arrived."""
        if self.time_ns is None or arrival_ns is None or self.arrival_ns is None:
            return self.time_ns
        return self.time_ns + arrival_ns - self.arrival_ns

    def _unusual(self, stamp_ns: int, arrival_ns: int | None) -> int | None:
        self._repeats += stamp_ns == self.time_ns
        if arrival_ns is not None and not self.uses_arrival:
            unset = stamp_ns == 0 and arrival_ns > SECOND_NS
            if (unset and self.time_ns is None) or self._repeats >= STUCK_SAMPLES:
                self.uses_arrival = True
                self._ledger.name(
                    "imu_stamps",
                    "The IMU's stamps do not advance, so its arrival times are used, which is less "
                    "accurate. Make the driver fill in header.stamp.",
                )
        if self.uses_arrival and arrival_ns is not None:
            stamp_ns = arrival_ns
        if self.time_ns is None or 0 < (step_ns := stamp_ns - self.time_ns) <= MAX_STEP_NS:
            return stamp_ns
        if -MAX_STEP_NS <= step_ns <= 0:
            self._ledger.drop("imu", "stamp_not_increasing")
            return None
        witnessed = (
            arrival_ns is not None and abs(stamp_ns - (self.now_ns(arrival_ns) or 0)) < SECOND_NS
        )
        confirmed = self._jump_ns is not None and 0 < stamp_ns - self._jump_ns <= MAX_STEP_NS
        if not (
            witnessed or confirmed or (arrival_ns is None and 0 < step_ns < MAX_UNCONFIRMED_GAP_NS)
        ):
            self._jump_ns = stamp_ns
            self._ledger.drop("imu", "stamp_jump")
            return None
        if step_ns > 0:
            self._ledger.name(
                "imu_gap",
                f"The IMU was silent for {step_ns * 1e-9:.1f} s, so the attitude is being found "
                "again. Check its driver, its cable and the load on the computer.",
            )
        else:
            self._ledger.name(
                "time_jump",
                f"Time jumped back by {-step_ns * 1e-9:.1f} s, as when a bag loops. Navigation "
                "starts again with the same datum.",
            )
        self._on_break()
        return stamp_ns


class SensorClock:
    """Follows one sensor's stamps, and removes an offset from the IMU's clock once it persists."""

    def __init__(self, source: str, ledger: Ledger, on_change: Callable[[str], None]) -> None:
        self._source, self._ledger, self._on_change = source, ledger, on_change
        self._offset_ns = 0
        self._suspect: tuple[int, int, int] | None = None  # offset, first IMU time, count

    def time_of(self, stamp_ns: int, now_ns: int, imu_ns: int, lateness_ns: int) -> int:
        if stamp_ns == 0 and abs(now_ns) > MAX_EARLINESS_NS:
            self._ledger.name(
                f"{self._source}_stamps",
                f"The {self._source} stamps are zero, so arrival times are used, which is less "
                "accurate. Make the driver fill in header.stamp.",
            )
            return now_ns
        offset_ns = stamp_ns - now_ns
        if -lateness_ns <= offset_ns - self._offset_ns <= MAX_EARLINESS_NS:
            self._suspect = None
        elif -lateness_ns <= offset_ns <= MAX_EARLINESS_NS:
            self._offset_ns = 0
            self._ledger.clear(f"{self._source}_clock")
        elif self._suspect and abs(offset_ns - self._suspect[0]) < SECOND_NS // 2:
            quickest_ns, since_ns, count = self._suspect
            self._suspect = (max(quickest_ns, offset_ns), since_ns, count + 1)
            if count >= 2 and imu_ns - since_ns >= SECOND_NS // 2:
                self._adopt(self._suspect[0])
        else:
            self._suspect = (offset_ns, imu_ns, 1)
        return stamp_ns - self._offset_ns

    def _adopt(self, offset_ns: int) -> None:
        self._offset_ns, self._suspect = offset_ns, None
        self._on_change(self._source)
        self._ledger.name(
            f"{self._source}_clock",
            f"The {self._source} stamps are {abs(offset_ns) * 1e-9:.1f} s "
            f"{'ahead of' if offset_ns > 0 else 'behind'} the IMU's, so arrival times are used. "
            "Put both drivers on one clock or, if the messages really are that late, raise "
            "max_lateness.",
        )
