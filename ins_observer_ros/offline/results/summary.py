"""Builds the summary of a run, which is written as ``summary.json``."""

import json
from array import array
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import __version__
from ...geometry.rotation import Array
from ...io.logs import Log
from ...navigation.estimate import Estimate, Status
from ...navigation.health import Health
from ..rows import INDEX_OF_STATUS, STATUS_BY_INDEX, EstimateRows, sd_local
from .notices import ImuGapMonitor, notice_records

Summary = dict[str, Any]
FORMAT_VERSION = 1
_ROWS_PER_STORED_TIME = 200  # only limits memory
_GAP_S = 0.11  # just over one step of a 10 Hz IMU, the slowest that is supported
ESSENTIAL_INPUTS = {"imu": "IMU sample", "fix": "fix"}
"""The inputs that a position on Earth needs, each with its name in messages."""


class RunTotals:
    def __init__(self) -> None:
        self.rows = 0
        self.first: Estimate | None = None
        self.last: Estimate | None = None
        self.position_found_after_s: float | None = None
        self.heading_found_after_s: float | None = None
        self.heading_known_s = self.paused_s = 0.0
        self.has_position = False
        self.imu_gaps = ImuGapMonitor()
        self._time_in_status_s = np.zeros(len(STATUS_BY_INDEX))
        self._had_heading = False
        self._stored_rows, self._stored_s = array("d"), array("d")

    def add(self, rows: EstimateRows) -> None:
        self._store_times(rows)
        # A short gap counts as time in the status before it, since that was the last one output.
        before = np.r_[
            INDEX_OF_STATUS[self.last.status] if self.last else rows.status[0], rows.status[:-1]
        ]
        statuses = np.where(rows.step_s > _GAP_S, before, rows.status)
        statuses[rows.follows_pause] = INDEX_OF_STATUS[Status.WAITING]
        self.paused_s += float(rows.step_s[rows.follows_pause].sum())
        self._add_heading_time(statuses, rows.step_s)
        self.has_position |= bool(rows.has_position.any())
        self.rows += len(rows.estimates)
        self.first, self.last = self.first or rows.estimates[0], rows.estimates[-1]
        self._time_in_status_s += np.bincount(statuses, rows.step_s, len(STATUS_BY_INDEX))
        if self.position_found_after_s is None:
            self.position_found_after_s = _first(rows.elapsed_s[rows.has_map_position])
        if self.heading_found_after_s is None:
            navigating = rows.status == INDEX_OF_STATUS[Status.NAVIGATING]
            self.heading_found_after_s = _first(rows.elapsed_s[navigating])

    def time_s(self, row: int) -> float:
        if not self.rows:
            return 0.0
        return round(float(np.interp(row, self._stored_rows, self._stored_s)), 3)

    def _store_times(self, rows: EstimateRows) -> None:
        """Stores enough times to interpolate the rest: some rows, and both sides of each gap."""
        is_stored = rows.step_s > _GAP_S
        is_stored[:-1] |= is_stored[1:]
        is_stored[::_ROWS_PER_STORED_TIME] = is_stored[-1] = True
        self._stored_rows.extend(self.rows + np.flatnonzero(is_stored))
        self._stored_s.extend(rows.elapsed_s[is_stored])

    def _add_heading_time(self, statuses: NDArray[np.intp], steps_s: Array) -> None:
        """Coasting counts as time with a heading only if the heading was known before it."""
        starts = np.flatnonzero(np.diff(statuses, prepend=-1))
        for status, time_s in zip(statuses[starts], np.add.reduceat(steps_s, starts), strict=True):
            if status != INDEX_OF_STATUS[Status.COASTING]:
                self._had_heading = status == INDEX_OF_STATUS[Status.NAVIGATING]
            self.heading_known_s += float(time_s) if self._had_heading else 0.0

    @property
    def time_in_status_s(self) -> dict[str, float]:
        return {
            s.value: round(float(self._time_in_status_s[INDEX_OF_STATUS[s]]), 6)
            for s in STATUS_BY_INDEX
        }


def summarise(path: Path, log: Log, estimator: str, totals: RunTotals, health: Health) -> Summary:
    frame = totals.last and totals.last.map_frame
    datum_names = ("latitude_deg", "longitude_deg", "altitude_m")
    end_s, first_fix_s = totals.time_s(totals.rows), totals.position_found_after_s
    is_dead_reckoned, local_sd = totals.has_position and first_fix_s is None, None
    if (
        is_dead_reckoned
        and totals.last
        and np.isfinite(sd := sd_local(totals.last.uncertainty)).all()
    ):
        local_sd = sd.tolist()
    return {
        "format_version": FORMAT_VERSION,
        "ins_observer_version": __version__,
        "input": {"path": str(path), "format": log.format},
        "estimator": estimator,
        "rows": totals.rows,
        "start_ns": totals.first and totals.first.stamp_ns,
        "end_ns": totals.last and totals.last.stamp_ns,
        "duration_s": round(sum(totals.time_in_status_s.values()), 6),
        "paused_s": round(totals.paused_s, 6),
        "datum": frame and dict(zip(datum_names, frame.origin, strict=True)),
        "position_found_after_s": totals.position_found_after_s,
        "heading_found_after_s": totals.heading_found_after_s,
        "heading_known_s": round(totals.heading_known_s, 6),
        "dead_reckoned": is_dead_reckoned,
        "time_in_status_s": totals.time_in_status_s,
        "samples": {
            name: {
                "received": counts.received,
                "used": counts.used,
                "dropped": counts.dropped,
                "left_over": counts.received - counts.used - sum(counts.dropped.values()),
            }
            for name, counts in health.inputs.items()
        },
        "filter_restarts": health.filter_restarts,
        "resets": health.resets,
        "final": {
            "status": (totals.last or health).status.value,
            "sd_heading_rad": health.sd_heading_rad,
            "sd_local_position_m": local_sd and local_sd[:3],
            "sd_local_heading_rad": local_sd and local_sd[5],
            "gyro_bias_radps": health.gyro_bias_radps,
            "accel_bias_mps2": health.accel_bias_mps2,
            "gyro_noise_radps_rthz": health.gyro_noise_radps_rthz,
            "accel_noise_mps2_rthz": health.accel_noise_mps2_rthz,
            "wheel_scale": health.wheel_scale,
            "calibration": {name: each._asdict() for name, each in health.calibration.items()},
        },
        "notices": list(
            notice_records(health, log, totals.imu_gaps, totals.time_s, end_s, first_fix_s)
        ),
        "log_warnings": list(log.warnings),
        "log_warning_spans_s": [log.spans_s.get(warning, []) for warning in log.warnings],
        "log_notes": list(log.notes),
    }


def to_json(document: Mapping[str, object]) -> str:
    """Writes strict JSON, in which a number that is not finite becomes null."""
    strict = json.loads(json.dumps(document), parse_constant=lambda _: None)
    return json.dumps(strict, indent=2) + "\n"


def _first(times_s: Array) -> float | None:
    return round(float(times_s[0]), 6) if len(times_s) else None
