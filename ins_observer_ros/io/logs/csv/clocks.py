"""Aligns the clocks of CSV files, which have stamps but no arrival times."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain, islice
from statistics import median_low

from .cells import SECOND_NS
from .source import RowSource

_JUMP_NS, IMU_JUMP_NS = 3 * SECOND_NS, SECOND_NS // 4
"""Empirical: a larger step in time is a wrong stamp, an outage or a restart, and not jitter."""
_TIME_SCALE_OFFSETS_S = (18, 37, *range(3600, 15 * 3600, 1800))
"""The offsets from UTC of GPS time, of TAI and of the time zones."""
_END_TOLERANCE_NS = 1.5 * SECOND_NS  # empirical: more than the period of a 1 Hz receiver


def timed_rows(table: RowSource) -> Iterator[tuple[int, int, int, list[float], bool]]:
    """Yield each row's lap, merge time, stamp and values, and whether it is next to a time jump.

    The lap counts how often the time has started over. The merge time equals the stamp, except for
    a single outlier. That keeps the previous time, so that it does not delay the rest of its file.
    """
    rows = table.rows()
    head = list(islice(rows, 3))
    if not head:
        return
    is_imu = table.kind == "imu" and table.clock.step_ns < IMU_JUMP_NS
    jump_ns = IMU_JUMP_NS if is_imu else _JUMP_NS
    stamp_ns, values = head[0]
    lap, time_ns = 0, min(stamp_ns, median_low(stamp for stamp, _ in head))
    for following in chain(head[1:], rows, [None]):
        step_ns = stamp_ns - time_ns
        next_step_ns = abs(following[0] - stamp_ns) if following else 0
        has_jumped = abs(step_ns) > jump_ns
        if not has_jumped:
            time_ns = stamp_ns
        elif next_step_ns < abs(following[0] - time_ns) if following else not is_imu:
            # The next row continues from this stamp, so the jump is real.
            lap, time_ns = lap + (step_ns < -_JUMP_NS), stamp_ns
        yield lap, time_ns, stamp_ns, values, has_jumped or next_step_ns > jump_ns
        if following:
            stamp_ns, values = following


def clock_offset_ns(table: RowSource, imu: RowSource, warn: Callable[[str], None]) -> int:
    """Return the offset to the IMU's clock. It is zero unless the clocks clearly differ."""
    if (table.path, table.clock.column_indices) == (imu.path, imu.clock.column_indices):
        return 0
    start_ns, imu_start_ns = _start_ns(table), _start_ns(imu)
    if start_ns is None or imu_start_ns is None:
        return 0
    ahead_ns, name = start_ns - imu_start_ns, table.path.name
    scale_ns = _time_scale_offset_ns(ahead_ns)
    if scale_ns and abs(_end_ns(table) - _end_ns(imu) - scale_ns) < _END_TOLERANCE_NS:
        warn(
            f"{name} starts and ends {scale_ns / 1e9:+.0f} s from the IMU. It probably uses "
            "another time scale or time zone, so its times were shifted to match: record both "
            "with the same clock"
        )
        return -scale_ns
    later_start_ns = max(start_ns, imu_start_ns) - _JUMP_NS
    if any(row[1] >= later_start_ns for row in timed_rows(imu if ahead_ns > 0 else table)):
        return 0
    warn(
        f"the times of {name} are {ahead_ns / 1e9:+.3f} s from the IMU's and do not overlap them, "
        "so the first rows of both were assumed to be simultaneous: record both with the same clock"
    )
    return -ahead_ns


def span_ns(table: RowSource) -> tuple[int, int]:
    start_ns = _start_ns(table)
    return (0, 0) if start_ns is None else (start_ns, _end_ns(table))


def _time_scale_offset_ns(ahead_ns: int) -> int:
    offsets_ns = (sign * s * SECOND_NS for s in _TIME_SCALE_OFFSETS_S for sign in (1, -1))
    return next((ns for ns in offsets_ns if abs(ahead_ns - ns) < _END_TOLERANCE_NS), 0)


def _start_ns(table: RowSource) -> int | None:
    """Return the first time. Skip a first stamp from a clock that was not yet set."""
    times_ns = [row[1] for row in islice(timed_rows(table), 2)]
    is_unset = len(times_ns) == 2 and times_ns[1] - times_ns[0] > 3600 * SECOND_NS
    return times_ns[is_unset] if times_ns else None


def _end_ns(table: RowSource) -> int:
    return deque(timed_rows(table), maxlen=1)[0][1]
