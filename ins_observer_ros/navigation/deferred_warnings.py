"""Holds back warnings until the window test has checked the IMU against the fixes.

A wrong sign or unit in the IMU makes correct sensors look faulty. Warnings about them would send
the user to the wrong sensor.
"""

from ..sensors.common.reporter import InputReporter

# Three windows fit in this time, which is enough to detect a wrong sign or unit.
MAX_DEFERRAL_S = 12.0


class DeferredWarnings:
    def __init__(self, reporter: InputReporter) -> None:
        self._reporter = reporter
        self._imu_fits_fixes = False
        self._waiting: dict[str, tuple[str, bool, float]] = {}
        """For each code: the message, whether it holds until cleared, and the time waited."""

    def add(self, code: str, message: str, *, until_cleared: bool = False) -> None:
        if self._imu_fits_fixes or self._reporter.has_raised(code):
            self._warn(code, message, until_cleared)
        else:
            _, _, waited_s = self._waiting.get(code, ("", False, 0.0))
            self._waiting[code] = (message, until_cleared, waited_s)

    def clear(self, code: str) -> None:
        self._reporter.clear(code)
        if waiting := self._waiting.get(code):
            self._waiting[code] = (waiting[0], False, waiting[2])

    def update(self, h_s: float, *, is_plausible: bool, imu_fits_fixes: bool) -> None:
        """Raises the warnings that are due. If the inputs are implausible, it discards all."""
        self._imu_fits_fixes = imu_fits_fixes and is_plausible
        waiting, self._waiting = self._waiting, {}
        for code, (message, until_cleared, waited_s) in waiting.items() if is_plausible else ():
            if imu_fits_fixes or waited_s + h_s > MAX_DEFERRAL_S:
                self._warn(code, message, until_cleared)
            else:
                self._waiting[code] = (message, until_cleared, waited_s + h_s)

    def _warn(self, code: str, message: str, until_cleared: bool) -> None:
        (self._reporter.warn_until_cleared if until_cleared else self._reporter.warn)(code, message)
