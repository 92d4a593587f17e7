"""Collects the series that the report plots. Times are in seconds since the run's first row."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from ...geometry.geodesy import LocalFrame
from ...geometry.rotation import Array
from ...io.logs import OnboardEstimate
from ...navigation.estimate import Estimate, Status
from ...navigation.health import FixOutcome, Health
from ..results.comparison import BOUND_SIGMAS
from ..rows import BATCH_SIZE, INDEX_OF_STATUS, ElapsedTime, EstimateRows, to_rpy_rows
from ..series import PeakSeries

BAND_SIGMAS = 2.0  # about 95% of a normal distribution
_POINTS, _MAP_POINTS = 1800, 8000  # these only limit the size of the file
_HEALTH_STEP_S = 0.25  # only limits the cost


def _three_series(width: int = 2) -> list[PeakSeries]:
    return [PeakSeries(width, _POINTS) for _ in range(3)]


class History:
    """The series of one run, reduced to their peaks.

    In a series with an uncertainty band, the columns are time, value, lower edge and upper edge.
    """

    def __init__(self) -> None:
        self.status = PeakSeries(2, _POINTS)
        self.track = PeakSeries(4, _MAP_POINTS)
        """The columns are time, east, north and status."""
        self.used_fixes, self.dropped_fixes = PeakSeries(3, _MAP_POINTS), PeakSeries(3, _POINTS)
        self.attitude_deg, self.velocity_mps = _three_series(4), _three_series(4)
        self.sd_heading_deg, self.sd_horizontal_m = PeakSeries(2, _POINTS), PeakSeries(2, _POINTS)
        self.gyro_bias_degps, self.accel_bias_mps2 = _three_series(), _three_series()
        self.innovation_m, self.dropped_innovation_m = _three_series(4), _three_series()
        self.onboard_track = PeakSeries(3, _MAP_POINTS)
        self.onboard_attitude_deg, self.onboard_velocity_mps = _three_series(), _three_series()
        self.errors = _three_series(4) + _three_series(4)
        """Errors against the truth: east, north and up in m, then rotations about them in deg."""
        self._elapsed = ElapsedTime()
        self._frame: LocalFrame | None = None
        self._fixes_without_time: list[FixOutcome] = []
        self._fixes: list[tuple[float, ...]] = []
        self._biases: list[tuple[float, ...]] = []

    def record_each(
        self, estimates: Iterable[Estimate], health: Callable[[], Health]
    ) -> Iterator[Estimate]:
        """Yields the estimates unchanged, and records the biases and the fixes as they pass."""
        due_s = 0.0
        for estimate in estimates:
            t_s = self._elapsed.advance_to(estimate.stamp_ns)
            if t_s >= due_s:
                now, due_s = health(), t_s + _HEALTH_STEP_S
                self._biases.append((t_s, *now.gyro_bias_radps, *now.accel_bias_mps2))
            while self._fixes_without_time:
                self._add_fix_with_time(self._fixes_without_time.pop())
            yield estimate

    def add_fix(self, fix: FixOutcome) -> None:
        """The fix gets its time at the next estimate, because the clock may have just jumped."""
        self._fixes_without_time.append(fix)

    def add(self, rows: EstimateRows) -> None:
        self._frame = rows.estimates[-1].map_frame
        self.status.add(rows.elapsed_s, rows.status.astype(float))
        paused_s = (rows.elapsed_s - rows.step_s)[rows.follows_pause] + 1e-6
        self.status.add(paused_s, np.full(len(paused_s), float(INDEX_OF_STATUS[Status.WAITING])))
        t_s = np.where(rows.has_position, rows.elapsed_s, np.nan)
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
            bound = BOUND_SIGMAS * scale * sd[:, k]
            series.add(t_s, scale * errors[:, k], -bound, bound)

    def add_onboard(self, references: Iterable[OnboardEstimate]) -> None:
        """Adds the log's own estimate. Call this after the run, when the datum is known."""
        remaining, end_s = iter(references), self.status.rows[-1, 0]
        while batch := list(islice(remaining, BATCH_SIZE)):
            t_s = np.array([1e-9 * (r.stamp_ns - self._elapsed.zero_ns) for r in batch])
            t_s[(t_s < 0.0) | (t_s > end_s)] = np.nan
            quaternions = np.array([r.q_enu_base or [np.nan] * 4 for r in batch])
            rpy_deg = np.degrees(to_rpy_rows(quaternions))
            # An attitude that is exactly level is only a heading, without roll and pitch.
            rpy_deg[~quaternions[:, :2].any(axis=1), :2] = np.nan
            _add_plain(self.onboard_attitude_deg, t_s, rpy_deg)
            velocities = np.array([r.velocity_enu_mps or [np.nan] * 3 for r in batch])
            _add_plain(self.onboard_velocity_mps, t_s, velocities)
            if frame := self._frame:
                places = [r.geodetic and frame.to_local(*r.geodetic)[:2] for r in batch]
                self.onboard_track.add(t_s, np.array([p or [np.nan] * 2 for p in places]))

    def _add_fix_with_time(self, fix: FixOutcome) -> None:
        t_s = 1e-9 * (fix.stamp_ns - self._elapsed.zero_ns)
        east_north_m = fix.position_map_m[:2]
        self._fixes.append((t_s, fix.used, *east_north_m, *fix.innovation_m, *fix.sd_innovation_m))

    def _store_fixes(self) -> None:
        fixes, self._fixes = np.array(self._fixes).reshape(-1, 10), []
        used, dropped = fixes[fixes[:, 1] == 1], fixes[fixes[:, 1] == 0]
        self.used_fixes.add(used[:, 0], used[:, 2:4])
        self.dropped_fixes.add(dropped[:, 0], dropped[:, 2:4])
        _add_plain(self.dropped_innovation_m, dropped[:, 0], dropped[:, 4:7])
        for k, series in enumerate(self.innovation_m):
            band_m = BAND_SIGMAS * used[:, 7 + k]
            series.add(used[:, 0], used[:, 4 + k], -band_m, band_m)


def _add_plain(axes: list[PeakSeries], t_s: Array, values: Array) -> None:
    for series, value in zip(axes, values.T, strict=True):
        series.add(t_s, value)


def _add_banded(axes: list[PeakSeries], t_s: Array, values: Array, sd: Array) -> None:
    for series, value, band in zip(axes, values.T, BAND_SIGMAS * sd.T, strict=True):
        series.add(t_s, value, value - band, value + band)


def _sd_rpy_rad(rows: EstimateRows, sd_attitude_rad: Array) -> Array:
    """Converts standard deviations about east, north and up to those of roll, pitch and yaw."""
    east, north, up = sd_attitude_rad.T
    cosine, sine = np.cos(rows.rpy_rad[:, 2]), np.sin(rows.rpy_rad[:, 2])
    roll, pitch = np.hypot(cosine * east, sine * north), np.hypot(sine * east, cosine * north)
    return np.column_stack([roll, pitch, up])
