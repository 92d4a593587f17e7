"""The navigator's notices as fit a recording: when each held, and advice that suits the source."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from ...io.logs import Log
from ...navigation.health import Health
from ...sensors import Sample
from ...sensors.common.reporter import Notice, TimedNotice
from ...sensors.imu import ImuSample
from .words import duration

Span = tuple[float, float]
NOTE, WARNING = "note", "warning"
_FOR_DRIVERS = re.compile(r"driver|frame|tf_static|cable|\baxes\b|\bunits?\b|must be|[Pp]ublish")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z`])")
_PAUSE_S = 2.0  # two periods of the slowest receiver
_FROM_THE_START_S = 5.0  # the checks of a set-up take a few seconds


class Pauses:
    """Sees whether the other inputs went on while the IMU was silent."""

    def __init__(self) -> None:
        self.others_went_on = False

    def watch(self, samples: Iterable[Sample]) -> Iterator[Sample]:
        between: list[type] = []
        has_begun = False
        for sample in samples:
            if not isinstance(sample, ImuSample):
                if len(between) < 100:
                    between.append(type(sample))
            else:
                if len(between) > 2:  # one may lie at each edge of a pause
                    self.others_went_on |= has_begun and max(Counter(between).values()) > 2
                between.clear()
                has_begun = True
            yield sample


def distinct(notices: Sequence[Notice]) -> list[Notice]:
    """An IMU that is too slow has a gap after every sample, which is no second problem."""
    is_slow = any(notice.code == "imu_slow" for notice in notices)
    return [notice for notice in notices if not (is_slow and notice.code == "imu_gap")]


def fitted(notice: Notice, log: Log) -> str:
    """The message, without advice that the log's format rules out."""
    if notice.code == "imu_mounting" and not log.names_frames:
        return (
            "The IMU's z axis is far from upright, and the log does not say how it is mounted, so "
            "the attitude given is the IMU's own. For the vehicle's, set imu.rpy."
        )
    if not log.has_fixed_units:
        return notice.message
    fact, *advice = _SENTENCE_END.split(notice.message)
    if notice.code == "imu_gap":
        return f"{fact} Logging paused there, as between two flights, or fell behind."
    kept = [sentence for sentence in advice if not _FOR_DRIVERS.search(sentence)]
    return " ".join([fact, *(kept or ["`ins-observer check` looks for the cause."])])


def described(
    health: Health,
    log: Log,
    pauses: Pauses,
    time_s: Callable[[int], float],
    end_s: float,
    first_fix_s: float | None,
) -> Iterator[dict[str, Any]]:
    """For ``summary.json``. ``time_s`` gives the time of the estimate with a number."""
    for notice in distinct(health.notices):
        numbers = notice.spans if isinstance(notice, TimedNotice) else ()
        spans = [(time_s(first), time_s(last)) for first, last in numbers]
        code, level, message = notice.code, WARNING, fitted(notice, log)
        if code == "no_fix" and first_fix_s is not None and spans:
            # Until the first fix the receiver was only starting up, however often it said so.
            spans = [span for span in spans if span[1] > first_fix_s + _PAUSE_S]
            spans = [(max(first, first_fix_s), last) for first, last in spans]
            if not spans:
                level, spans = NOTE, [(0.0, first_fix_s)]
                message = "The receiver had no fix yet, as is normal after it is switched on."
            elif "yet" in message:
                message = "The receiver lost its fix. Check the antenna and its view of the sky."
        elif code == "imu_gap" and not (log.has_fixed_units or pauses.others_went_on):
            if all(last - first >= _PAUSE_S for first, last in spans):
                fact = _SENTENCE_END.split(message)[0]
                message = f"{fact} The other inputs stop too, as when recording is paused."
        elif code.endswith("_contradicted"):
            message = _with_use(message, health, code.removesuffix("_contradicted"))
        if spans:
            message += f" This held {_when(spans, end_s)}."
        yield {"code": code, "message": message, "level": level, "spans_s": spans}


def _is_throughout(spans: list[Span], end_s: float) -> bool:
    if len(spans) != 1:
        return False
    ((first, last),) = spans
    return first < _FROM_THE_START_S and last > end_s - 1.0 and last - first > 0.2 * end_s


def _with_use(message: str, health: Health, source: str) -> str:
    message = message.replace("is not used", "is left out meanwhile")
    if (counts := health.inputs.get(source)) and counts.used:
        fact, *advice = _SENTENCE_END.split(message)
        use = f"In all, {counts.used:,} of its {counts.received:,} samples were used."
        return " ".join([fact, use, *advice])
    return message


def _when(spans: list[Span], end_s: float) -> str:
    def one(first: float, last: float) -> str:
        if last - first < 0.2:
            return f"at {duration(last)}"
        start = duration(first) if first else "the start"
        return f"from {start} to {duration(last) if last < end_s else 'the end'}"

    if _is_throughout(spans, end_s):
        return "throughout"
    if len(spans) <= 3:
        return ", and ".join(one(*span) for span in spans)
    return f"on and off, {one(spans[0][0], spans[-1][1])}"
