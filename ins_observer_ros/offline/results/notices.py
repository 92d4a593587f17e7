"""Adapts the navigator's notices to a recorded log.

It adds when each notice was active, and removes advice that does not apply to the log's format.
Some of this depends on the words in the navigator's messages.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from ...io.logs import Log
from ...navigation.health import Health
from ...sensors import Sample
from ...sensors.common.reporter import Notice, TimedNotice
from ...sensors.imu import ImuSample
from .words import format_duration

Span = tuple[float, float]
NOTE, WARNING = "note", "warning"
_DRIVER_ADVICE = re.compile(r"driver|frame|tf_static|cable|\baxes\b|\bunits?\b|must be|[Pp]ublish")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z`])")
_PAUSE_S = 2.0  # two periods of a 1 Hz receiver
_FROM_THE_START_S = 5.0  # empirical: it takes a few seconds to detect a wrong set-up


class ImuGapMonitor:
    """Detects whether other inputs continued during a gap in the IMU's samples."""

    def __init__(self) -> None:
        self.other_inputs_continued = False

    def record_each(self, samples: Iterable[Sample]) -> Iterator[Sample]:
        since_last_imu: list[type] = []
        has_seen_imu = False
        for sample in samples:
            if not isinstance(sample, ImuSample):
                if len(since_last_imu) < 100:
                    since_last_imu.append(type(sample))
            else:
                if len(since_last_imu) > 2:  # even a full pause may have one sample at each end
                    self.other_inputs_continued |= (
                        has_seen_imu and max(Counter(since_last_imu).values()) > 2
                    )
                since_last_imu.clear()
                has_seen_imu = True
            yield sample


def without_redundant(notices: Sequence[Notice]) -> list[Notice]:
    """Leaves out ``imu_gap`` if the IMU is too slow, because then every step is a gap."""
    is_slow = any(notice.code == "imu_slow" for notice in notices)
    return [notice for notice in notices if not (is_slow and notice.code == "imu_gap")]


def message_for_log(notice: Notice, log: Log) -> str:
    """The notice's message, without advice that cannot apply to this log's format."""
    if notice.code == "imu_mounting" and not log.names_frames:
        return (
            "The IMU's z axis does not point up, and the log does not say how the IMU is mounted. "
            "So the output is the attitude of the IMU. To get the vehicle's attitude, set imu.rpy."
        )
    if not log.has_fixed_units:
        return notice.message
    fact, *advice = _SENTENCE_END.split(notice.message)
    if notice.code == "imu_gap":
        return f"{fact} Logging was paused, as between two flights, or the logger was too slow."
    kept = [sentence for sentence in advice if not _DRIVER_ADVICE.search(sentence)]
    return " ".join([fact, *(kept or ["Run `ins-observer check` to look for the cause."])])


def notice_records(
    health: Health,
    log: Log,
    imu_gaps: ImuGapMonitor,
    time_s: Callable[[int], float],
    end_s: float,
    first_fix_s: float | None,
) -> Iterator[dict[str, Any]]:
    """The notices for ``summary.json``. ``time_s`` converts an estimate's number to its time."""
    for notice in without_redundant(health.notices):
        numbers = notice.spans if isinstance(notice, TimedNotice) else ()
        spans = [(time_s(first), time_s(last)) for first, last in numbers]
        code, level, message = notice.code, WARNING, message_for_log(notice, log)
        if code == "no_fix" and first_fix_s is not None and spans:
            # Before the first fix, the receiver was only starting up, which is not a fault.
            spans = [span for span in spans if span[1] > first_fix_s + _PAUSE_S]
            spans = [(max(first, first_fix_s), last) for first, last in spans]
            if not spans:
                level, spans = NOTE, [(0.0, first_fix_s)]
                message = "The receiver had no fix yet, as is normal after it is switched on."
            elif "yet" in message:
                message = "The receiver lost its fix. Check the antenna and its view of the sky."
        elif code == "imu_gap" and not (log.has_fixed_units or imu_gaps.other_inputs_continued):
            if all(last - first >= _PAUSE_S for first, last in spans):
                fact = _SENTENCE_END.split(message)[0]
                message = f"{fact} The other inputs stop too, so the recording was probably paused."
        elif code.endswith("_contradicted"):
            message = _with_sample_counts(message, health, code.removesuffix("_contradicted"))
        if spans:
            message += f" This was the case {_describe_spans(spans, end_s)}."
        yield {"code": code, "message": message, "level": level, "spans_s": spans}


def _covers_whole_run(spans: list[Span], end_s: float) -> bool:
    if len(spans) != 1:
        return False
    ((first, last),) = spans
    return first < _FROM_THE_START_S and last > end_s - 1.0 and last - first > 0.2 * end_s


def _with_sample_counts(message: str, health: Health, source: str) -> str:
    message = message.replace("is not used", "is not used during that time")
    if (counts := health.inputs.get(source)) and counts.used:
        fact, *advice = _SENTENCE_END.split(message)
        use = f"In total, {counts.used:,} of its {counts.received:,} samples were used."
        return " ".join([fact, use, *advice])
    return message


def _describe_spans(spans: list[Span], end_s: float) -> str:
    def describe(first: float, last: float) -> str:
        if last - first < 0.2:
            return f"at {format_duration(last)}"
        start = format_duration(first) if first else "the start"
        return f"from {start} to {format_duration(last) if last < end_s else 'the end'}"

    if _covers_whole_run(spans, end_s):
        return "for the whole run"
    if len(spans) <= 3:
        return ", and ".join(describe(*span) for span in spans)
    return f"several times {describe(spans[0][0], spans[-1][1])}"
