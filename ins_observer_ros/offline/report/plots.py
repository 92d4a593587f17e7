"""The report's plots. Each method returns a piece of HTML."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...geometry.rotation import Array
from ..rows import STATUS_BY_INDEX
from ..series import PeakSeries
from .history import History
from .svg import INNER_WIDTH, Axis, Plot, decade_axis, linear_axis, padded_axis, time_axis

Spans = Sequence[Sequence[float]]

_HEIGHT, _MAP_HEIGHT = 104, 440  # in pixels
_LINE_BREAK_S = 2.0  # a line is broken at a longer gap; this is two periods of a 1 Hz receiver
_MAX_SHADED_FRACTION = 0.8  # chosen for appearance
_ENU_NAMES = ("East", "North", "Up")
_FULL_TURN = Axis(-190.0, 190.0, [(angle, str(angle)) for angle in range(-180, 181, 90)])


class ReportPlots:
    """``warning_spans`` gives the times at which each warning was active, by its number.

    A dead-reckoned run has no east or north, so its axes are labelled x and y.
    """

    def __init__(
        self,
        history: History,
        warning_spans: Mapping[int, Spans] | None = None,
        is_dead_reckoned: bool = False,
    ) -> None:
        self._history, self._warning_spans, self._is_dead_reckoned = (
            history,
            warning_spans or {},
            is_dead_reckoned,
        )
        self._axes = ("x", "y", "Up") if is_dead_reckoned else _ENU_NAMES
        max_s = _MAX_SHADED_FRACTION * history.status.rows[-1, 0]
        self.shaded = [s for s in self._warning_spans.values() if sum(b - a for a, b in s) < max_s]
        """A warning that was nearly always active is not shaded, as it would cover every plot."""
        self._time = time_axis(history.status.rows[-1, 0])

    def status(self) -> str:
        plot = Plot("", self._time, Axis(0.0, 1.0, []), 22)
        for status, rows in _by_status(self._history.status.rows):
            plot.add_band(rows[[0, -1], 0], np.zeros(2), np.ones(2), status)
        if not self._warning_spans:
            return plot.svg()
        lanes = list(enumerate(reversed(list(self._warning_spans))))
        axis = Axis(0.0, len(lanes), [(row + 0.5, str(number)) for row, number in lanes])
        bars = Plot("When each warning was active", self._time, axis, 16 * len(lanes))
        for row, number in lanes:
            self._shade(bars, self._warning_spans[number], row + 0.15, row + 0.85, "held")
        return plot.svg() + bars.svg()

    def track(self, title: str) -> str:
        history = self._history
        seen = np.vstack([history.track.rows[:, 1:3], history.used_fixes.rows[:, 1:]])
        centre, span = 0.5 * (seen.min(axis=0) + seen.max(axis=0)), np.ptp(seen, axis=0)
        size = np.array([INNER_WIDTH, _MAP_HEIGHT])
        half = 0.55 * size * max(*(span / size), 2.0 / _MAP_HEIGHT)  # one scale for both axes
        east, north = map(linear_axis, centre - half, centre + half, size / 90)
        plot = Plot(title, east, north, _MAP_HEIGHT)
        plot.add_dots(history.used_fixes.rows[:, 1:], "fix")
        plot.add_line(history.onboard_track.rows[:, 1:], "onboard")
        for status, rows in _by_status(history.track.rows):
            plot.add_line(rows[:, 1:3], "estimate" if self._is_dead_reckoned else status)
        plot.add_dots(history.dropped_fixes.rows[:, 1:], "dropped")
        plot.add_dots(history.track.rows[:1, 1:3], "start")
        return plot.svg()

    def attitude(self) -> str:
        titles = (
            "Roll (°)",
            "Pitch (°)",
            f"Yaw (°, counter-clockwise from {self._axes[0].lower()})",
        )
        pairs = self._history.attitude_deg, self._history.onboard_attitude_deg
        return "".join(map(self._with_band, titles, *pairs, [True] * 3))

    def velocity(self) -> str:
        pairs = self._history.velocity_mps, self._history.onboard_velocity_mps
        return "".join(map(self._with_band, [f"{name} (m/s)" for name in self._axes], *pairs))

    def deviations(self) -> str:
        history = self._history
        heading = self._logarithmic("Heading (°)", history.sd_heading_deg)
        return heading + self._logarithmic("Horizontal position (m)", history.sd_horizontal_m)

    def biases(self) -> str:
        gyro = self._three_axes("Gyro (°/s)", self._history.gyro_bias_degps)
        return gyro + self._three_axes("Accelerometer (m/s²)", self._history.accel_bias_mps2)

    def innovations(self) -> str:
        pairs = self._history.innovation_m, self._history.dropped_innovation_m
        return "".join(map(self._innovation, [f"{name} (m)" for name in _ENU_NAMES], *pairs))

    def errors(self) -> str:
        titles = [f"{name} (m)" for name in self._axes]
        titles += [*(f"Tilt about {name.lower()} (°)" for name in self._axes[:2]), "Heading (°)"]
        pairs = zip(titles, self._history.errors, strict=True)
        return "".join(self._error(title, series) for title, series in pairs if len(series.rows))

    def _time_plot(self, title: str, axis: Axis) -> Plot:
        plot = Plot(title, self._time, axis, _HEIGHT)
        for spans in self.shaded:
            self._shade(plot, spans, axis.low, axis.high, "warned")
        return plot

    def _shade(self, plot: Plot, spans: Spans, low: float, high: float, style: str) -> None:
        min_s = 3.0 * self._time.high / INNER_WIDTH  # so that a very short span is visible
        for first, last in spans:
            edges_s = np.array([min(first, last - min_s), max(last, min_s)])
            plot.add_band(edges_s, np.full(2, low), np.full(2, high), style)

    def _error(self, title: str, series: PeakSeries) -> str:
        # Scale by percentiles, since the large errors at the start would hide all the others.
        sizes = np.abs(series.rows[:, [1, 3]])
        limit = 1.3 * max(np.percentile(sizes[:, 0], 80), np.percentile(sizes[:, 1], 60))
        plot = self._time_plot(title, padded_axis(np.array([-limit, limit]), 0.001))
        for rows in _continuous_pieces(series):
            plot.add_band(rows[:, 0], rows[:, 2], rows[:, 3])
            plot.add_line(rows, "estimate")
        return plot.svg()

    def _with_band(
        self, title: str, estimate: PeakSeries, onboard: PeakSeries, wraps: bool = False
    ) -> str:
        values = np.r_[estimate.rows[:, 1], onboard.rows[:, 1]]
        axis = padded_axis(
            values, 1.5 * float(np.median(estimate.rows[:, 3] - estimate.rows[:, 2])) + 0.01
        )
        if wraps and axis.high - axis.low > 300.0:
            axis = _FULL_TURN
        plot = self._time_plot(title, axis)
        # In a long slot, a large step may be a real turn and not a wrap of the angle.
        jump = 180.0 if wraps and estimate.slot_s < 5.0 else np.inf
        for rows in _continuous_pieces(estimate, jump):
            plot.add_band(rows[:, 0], rows[:, 2], rows[:, 3])
        for series, style in ((onboard, "onboard"), (estimate, "estimate")):
            for rows in _continuous_pieces(series, jump):
                plot.add_line(rows, style)
        return plot.svg()

    def _logarithmic(self, title: str, series: PeakSeries) -> str:
        pieces = [
            np.c_[r[:, 0], np.log10(np.maximum(r[:, 1], 1e-6))] for r in _continuous_pieces(series)
        ]
        plot = self._time_plot(title, decade_axis(np.vstack(pieces)[:, 1]))
        for rows in pieces:
            plot.add_line(rows, "estimate")
        return plot.svg()

    def _three_axes(self, title: str, axes: Sequence[PeakSeries]) -> str:
        values = np.concatenate([series.rows[:, 1] for series in axes])
        plot = self._time_plot(title, padded_axis(values, 0.01))
        for series, name in zip(axes, "xyz", strict=True):
            for rows in _continuous_pieces(series):
                plot.add_line(rows, f"axis_{name}")
        return plot.svg()

    def _innovation(self, title: str, used: PeakSeries, dropped: PeakSeries) -> str:
        # Scale by percentiles, since a few large innovations would hide all the others.
        sizes = np.abs(used.rows[:, [1, 3]]) if len(used.rows) else np.ones((1, 2))
        limit = 1.5 * max(np.percentile(sizes[:, 0], 98), np.median(sizes[:, 1]))
        plot = self._time_plot(title, padded_axis(np.array([-limit, limit]), 0.001))
        for rows in _continuous_pieces(used):
            plot.add_band(rows[:, 0], rows[:, 2], rows[:, 3])
        plot.add_dots(used.rows, "innovation")
        plot.add_dots(dropped.rows, "dropped")
        return plot.svg()


def _by_status(rows: Array) -> Iterator[tuple[str, Array]]:
    """Splits rows where the status in the last column changes. The pieces share their end rows."""
    starts = np.flatnonzero(np.diff(rows[:, -1], prepend=-1.0))
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        yield STATUS_BY_INDEX[int(rows[start, -1])].value, rows[start : end + 1]


def _continuous_pieces(series: PeakSeries, jump: float = np.inf) -> list[Array]:
    """Splits a series where data are missing or where an angle wraps."""
    steps = np.abs(np.diff(series.rows[:, :2], axis=0))
    breaks = (steps[:, 0] > max(_LINE_BREAK_S, 2.5 * series.slot_s)) | (steps[:, 1] > jump)
    return np.split(series.rows, np.flatnonzero(breaks) + 1)
