"""Draws plots as inline SVG. Colours and line widths come from the classes in ``style.css``."""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from ...geometry.rotation import Array

# The layout, in pixels.
WIDTH = 1000
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 14, 22, 22
INNER_WIDTH = WIDTH - _LEFT - _RIGHT
_STEPS_PER_PIXEL = 4  # coordinates are integers on this finer grid, which keeps the file small


class Axis(NamedTuple):
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    def fraction(self, values: Array) -> Array:
        return (values - self.low) / (self.high - self.low)


def linear_axis(low: float, high: float, count: float, unit: str = "", size: float = 1.0) -> Axis:
    """An axis with about ``count`` round ticks. The labels are the values divided by ``size``."""
    rough = (high - low) / size / count
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(m * power for m in (1, 2, 5, 10) if m * power >= 0.8 * rough)
    numbers = range(math.ceil(low / size / step), math.floor(high / size / step) + 1)
    return Axis(low, high, [(n * step * size, f"{n * step:.7g}{unit}") for n in numbers])


def padded_axis(values: Array, min_span: float) -> Axis:
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    half = max(0.56 * (high - low), 0.5 * min_span, 1e-6 * abs(low))
    return linear_axis(0.5 * (low + high) - half, 0.5 * (low + high) + half, 4)


def decade_axis(logarithms: Array) -> Axis:
    low, high = math.floor(logarithms.min() - 0.01), math.ceil(logarithms.max() + 0.01)
    powers = range(low, high + 1, math.ceil((high - low) / 5))
    return Axis(low, high, [(power, f"{10.0**power:g}") for power in powers])


def time_axis(duration_s: float) -> Axis:
    unit, size_s = (" h", 3600.0) if duration_s > 18000 else (" min", 60.0)
    if duration_s < 900:
        unit, size_s = " s", 1.0
    return linear_axis(0.0, max(duration_s, 1e-3), 9, unit, size_s)


class Plot:
    """Shapes are drawn in the order in which they are added. ``points`` are rows of x and y."""

    def __init__(self, title: str, x: Axis, y: Axis, height: int) -> None:
        self._title, self._x, self._y, self._height = title, x, y, height
        self._shapes: list[str] = []

    def add_line(self, points: Array, style: str) -> None:
        self._add_path(f"line {style}", self._path_data(points))

    def add_band(self, x: Array, low: Array, high: Array, style: str = "band") -> None:
        edges = np.column_stack([np.r_[x, x[::-1]], np.r_[low, high[::-1]]])
        self._add_path(f"area {style}", self._path_data(edges))

    def add_dots(self, points: Array, style: str) -> None:
        """Points outside the axes are drawn at the edge."""
        pixels = np.unique(self._on_grid(points, margin=-0.005), axis=0).tolist()
        self._add_path(f"dots {style}", "".join(f"M{x} {y}h0" for x, y in pixels))

    def svg(self) -> str:
        height, title = self._height, escape(self._title)
        parts = [
            f'<svg viewBox="0 0 {WIDTH} {_TOP + height + _BOTTOM}" role="img" '
            f'aria-label="{title}"><text class="title" x="{_LEFT}" y="15">{title}</text>'
        ]
        for value, label in self._x.ticks:
            x = _LEFT + INNER_WIDTH * self._x.fraction(np.array(value))
            parts.append(
                f'<path class="grid" d="M{x:.1f} {_TOP}v{height}"/>'
                f'<text class="x" x="{x:.1f}" y="{_TOP + height + 15}">{label}</text>'
            )
        for value, label in self._y.ticks:
            y = _TOP + height * (1.0 - self._y.fraction(np.array(value)))
            parts.append(
                f'<path class="grid" d="M{_LEFT} {y:.1f}h{INNER_WIDTH}"/>'
                f'<text class="y" x="{_LEFT - 6}" y="{y + 4:.1f}">{label}</text>'
            )
        box = f'x="{_LEFT}" y="{_TOP}" width="{INNER_WIDTH}" height="{height}"'
        view = f'viewBox="0 0 {_STEPS_PER_PIXEL * INNER_WIDTH} {_STEPS_PER_PIXEL * height}"'
        parts.append(f"<svg {box} {view}>{''.join(self._shapes)}</svg><rect {box}/></svg>")
        return "".join(parts)

    def _add_path(self, style: str, data: str) -> None:
        if data:
            self._shapes.append(f'<path class="{style}" d="{data}"/>')

    def _path_data(self, points: Array) -> str:
        grid = self._on_grid(points, margin=10.0)
        if not len(grid):
            return ""
        steps = np.diff(grid, axis=0)
        moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist())) or "0 0"
        return f"M{grid[0, 0]} {grid[0, 1]}l{moves.replace(' -', '-')}"

    def _on_grid(self, points: Array, margin: float) -> Array:
        fractions = np.column_stack(
            [self._x.fraction(points[:, 0]), 1.0 - self._y.fraction(points[:, 1])]
        )
        size = _STEPS_PER_PIXEL * np.array([INNER_WIDTH, self._height])
        grid: Array = np.rint(np.clip(fractions, -margin, 1.0 + margin) * size).astype(int)
        return grid
