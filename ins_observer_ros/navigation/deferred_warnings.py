"""Warnings that rest on the IMU and the fixes wait until those two have been examined."""

from ..sensors.common.reporter import InputReporter

WAIT_S = 12.0  # by then three windows have shown a wrong sign or unit, if there is one


class DeferredWarnings:
    def __init__(self, reporter: InputReporter) -> None:
        self._reporter = reporter
        self._is_sound = False
        self._waiting: dict[str, tuple[str, bool, float]] = {}
        """By code: the message, whether it holds until it is cleared, and the wait so far."""

    def add(self, code: str, message: str, *, lasts: bool = False) -> None:
        if self._is_sound or self._reporter.has_raised(code):
            (self._reporter.warn_until_cleared if lasts else self._reporter.warn)(code, message)
        else:
            self._waiting[code] = (message, lasts, self._waiting.get(code, ("", False, 0.0))[2])

    def clear(self, code: str) -> None:
        self._reporter.clear(code)
        if waiting := self._waiting.get(code):
            self._waiting[code] = (waiting[0], False, waiting[2])

    def review(self, h_s: float, *, makes_sense: bool, is_sound: bool) -> None:
        """``is_sound``: whether the IMU has been seen to fit the fixes."""
        self._is_sound, waiting, self._waiting = is_sound and makes_sense, self._waiting, {}
        for code, (message, lasts, waited_s) in waiting.items() if makes_sense else ():
            if is_sound or waited_s + h_s > WAIT_S:
                (self._reporter.warn_until_cleared if lasts else self._reporter.warn)(code, message)
            else:
                self._waiting[code] = (message, lasts, waited_s + h_s)
