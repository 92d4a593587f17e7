"""What the report remembers of a run. Times are seconds since its first row."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from ...geometry.geodesy import LocalFrame
from ...geometry.rotation import Array
from ...io.logs import Reference
from ...navigation.estimate import Estimate, Status
from ...navigation.health import FixOutcome, Health
from ..results.comparison import BOUND_SD
from ..rows import BATCH, CODES, Rows, Stopwatch, to_rpy_rows
from .extremes import Extremes

BAND_SD = 2.0
_POINTS, _MAP_POINTS = 1800, 8000
_HEALTH_STEP_S = 0.25


def _axes(width: int = 2) -> list[Extremes]:
    return [Extremes(width, _POINTS) for _ in range(3)]


class History:
    """Thinned series. Where there is a band, rows are time, value, lower edge and upper edge."""

    def __init__(self) -> None:
        self.status = Extremes(2, _POINTS)
        self.track = Extremes(4, _MAP_POINTS)
        """Time, east, north and status."""
        self.used_fixes, self.dropped_fixes = Extremes(3, _MAP_POINTS), Extremes(3, _POINTS)
        self.attitude_deg, self.velocity_mps = _axes(4), _axes(4)
        self.sd_heading_deg, self.sd_horizontal_m = Extremes(2, _POINTS), Extremes(2, _POINTS)
        self.gyro_bias_degps, self.accel_bias_mps2 = _axes(), _axes()
        self.innovation_m, self.dropped_innovation_m = _axes(4), _axes()
        self.onboard_track = Extremes(3, _MAP_POINTS)
        self.onboard_attitude_deg, self.onboard_velocity_mps = _axes(), _axes()
        self.errors = _axes(4) + _axes(4)
        """Against the truth: east, north and up in metres, then about those axes in degrees."""
        self._stopwatch = Stopwatch()
        self._frame: LocalFrame | None = None
        self._untimed: list[FixOutcome] = []
        self._fixes: list[tuple[float, ...]] = []
        self._biases: list[tuple[float, ...]] = []

    def watch(
        self, estimates: Iterable[Estimate], health: Callable[[], Health]
    ) -> Iterator[Estimate]:
        """Passes the estimates on as they are made, and notes the biases on the way."""
        due_s = 0.0
        for estimate in estimates:
            t_s = self._stopwatch.elapsed_s(estimate.stamp_ns)
            if t_s >= due_s:
                now, due_s = health(), t_s + _HEALTH_STEP_S
                self._biases.append((t_s, *now.gyro_bias_radps, *now.accel_bias_mps2))
            while self._untimed:
                self._time_fix(self._untimed.pop())
            yield estimate

    def add_fix(self, fix: FixOutcome) -> None:
        """Timed at the next estimate, since the clock may have jumped just now."""
        self._untimed.append(fix)

    def add(self, rows: Rows) -> None:
        self._frame = rows.estimates[-1].map_frame
        self.status.add(rows.elapsed_s, rows.status.astype(float))
        paused_s = (rows.elapsed_s - rows.step_s)[rows.follows_pause] + 1e-6
        self.status.add(paused_s, np.full(len(paused_s), float(CODES[Status.WAITING])))
        t_s = np.where(rows.located, rows.elapsed_s, np.nan)
        self.track.add(t_s, rows.position_m[:, :2], rows.status.astype(float))
        sd_position_m, sd_attitude_rad = rows.sd_position_m, rows.sd_attitude_rad
        if rows.lacks_fixes:
            on_earth = np.hstack([sd_position_m, sd_attitude_rad])
            sd = np.where(np.isnan(rows.sd_local), on_earth, rows.sd_local)
            sd_position_m, sd_attitude_rad = np.hsplit(sd, 2)
        sd_rpy_deg = np.degrees(_sd_rpy_rad(rows, sd_attitude_rad))
        _add_banded(self.attitude_deg, t_s, np.degrees(rows.rpy_rad), sd_rpy_deg)
        _add_banded(self.velocity_mps, t_s, rows.velocity_mps, rows.sd_velocity_mps)
        self.sd_heading_deg.add(t_s, sd_rpy_deg[:, 2])
        self.sd_horizontal_m.add(t_s, np.hypot(*sd_position_m[:, :2].T))
        biases, self._biases = np.array(self._biases).reshape(-1, 7), []
        _add_plain(self.gyro_bias_degps, biases[:, 0], np.degrees(biases[:, 1:4]))
        _add_plain(self.accel_bias_mps2, biases[:, 0], biases[:, 4:])
        self._store_fixes()

    def add_errors(self, t_s: Array, errors: Array, sd: Array) -> None:
        for k, series in enumerate(self.errors):
            scale = np.degrees(1.0) if k >= 3 else 1.0
            bound = BOUND_SD * scale * sd[:, k]
            series.add(t_s, scale * errors[:, k], -bound, bound)

    def add_onboard(self, references: Iterable[Reference]) -> None:
        """The log's own estimate. Call it after the run, when the datum is known."""
        remaining, end_s = iter(references), self.status.rows[-1, 0]
        while batch := list(islice(remaining, BATCH)):
            t_s = np.array([1e-9 * (r.stamp_ns - self._stopwatch.zero_ns) for r in batch])
            t_s[(t_s < 0.0) | (t_s > end_s)] = np.nan
            quaternions = np.array([r.q_enu_base or [np.nan] * 4 for r in batch])
            rpy_deg = np.degrees(to_rpy_rows(quaternions))
            rpy_deg[~quaternions[:, :2].any(axis=1), :2] = np.nan  # exactly level: a bare heading
            _add_plain(self.onboard_attitude_deg, t_s, rpy_deg)
            velocities = np.array([r.velocity_enu_mps or [np.nan] * 3 for r in batch])
            _add_plain(self.onboard_velocity_mps, t_s, velocities)
            if frame := self._frame:
                places = [r.geodetic and frame.to_local(*r.geodetic)[:2] for r in batch]
                self.onboard_track.add(t_s, np.array([p or [np.nan] * 2 for p in places]))

    def _time_fix(self, fix: FixOutcome) -> None:
        t_s = 1e-9 * (fix.stamp_ns - self._stopwatch.zero_ns)
        east_north_m = fix.position_map_m[:2]
        self._fixes.append((t_s, fix.used, *east_north_m, *fix.innovation_m, *fix.sd_innovation_m))

    def _store_fixes(self) -> None:
        fixes, self._fixes = np.array(self._fixes).reshape(-1, 10), []
        used, dropped = fixes[fixes[:, 1] == 1], fixes[fixes[:, 1] == 0]
        self.used_fixes.add(used[:, 0], used[:, 2:4])
        self.dropped_fixes.add(dropped[:, 0], dropped[:, 2:4])
        _add_plain(self.dropped_innovation_m, dropped[:, 0], dropped[:, 4:7])
        for k, series in enumerate(self.innovation_m):
            band_m = BAND_SD * used[:, 7 + k]
            series.add(used[:, 0], used[:, 4 + k], -band_m, band_m)


def _add_plain(axes: list[Extremes], t_s: Array, values: Array) -> None:
    for series, value in zip(axes, values.T, strict=True):
        series.add(t_s, value)


def _add_banded(axes: list[Extremes], t_s: Array, values: Array, sd: Array) -> None:
    for series, value, band in zip(axes, values.T, BAND_SD * sd.T, strict=True):
        series.add(t_s, value, value - band, value + band)


def _sd_rpy_rad(rows: Rows, sd_attitude_rad: Array) -> Array:
    """The tilt's deviations, turned from east and north to the heading, and the heading's."""
    east, north, up = sd_attitude_rad.T
    cosine, sine = np.cos(rows.rpy_rad[:, 2]), np.sin(rows.rpy_rad[:, 2])
    roll, pitch = np.hypot(cosine * east, sine * north), np.hypot(sine * east, cosine * north)
    return np.column_stack([roll, pitch, up])
