"""What a run came to, as ``summary.json`` has it."""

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
from ..rows import CODES, STATUSES, Rows, sd_local
from .notices import Pauses, described

Summary = dict[str, Any]
FORMAT_VERSION = 1
_ROWS_PER_MARK = 200
_GAP_S = 0.11  # longer than a step of the slowest IMU
ESSENTIALS = {"imu": "IMU sample", "fix": "fix"}


class Tally:
    """The totals of a run's rows."""

    def __init__(self) -> None:
        self.rows = 0
        self.first: Estimate | None = None
        self.last: Estimate | None = None
        self.position_found_after_s: float | None = None
        self.heading_found_after_s: float | None = None
        self.heading_known_s = self.paused_s = 0.0
        self.is_located = False
        self.pauses = Pauses()
        self._time_in_status_s = np.zeros(len(STATUSES))
        self._had_heading = False
        self._marked_rows, self._marked_s = array("d"), array("d")

    def add(self, rows: Rows) -> None:
        self._mark(rows)
        # A short gap counts for the status before it, which is the last that was given out.
        before = np.r_[CODES[self.last.status] if self.last else rows.status[0], rows.status[:-1]]
        held = np.where(rows.step_s > _GAP_S, before, rows.status)
        held[rows.follows_pause] = CODES[Status.WAITING]
        self.paused_s += float(rows.step_s[rows.follows_pause].sum())
        self._count_heading(held, rows.step_s)
        self.is_located |= bool(rows.located.any())
        self.rows += len(rows.estimates)
        self.first, self.last = self.first or rows.estimates[0], rows.estimates[-1]
        self._time_in_status_s += np.bincount(held, rows.step_s, len(STATUSES))
        if self.position_found_after_s is None:
            self.position_found_after_s = _first(rows.elapsed_s[rows.placed])
        if self.heading_found_after_s is None:
            navigating = rows.status == CODES[Status.NAVIGATING]
            self.heading_found_after_s = _first(rows.elapsed_s[navigating])

    def time_s(self, row: int) -> float:
        if not self.rows:
            return 0.0
        return round(float(np.interp(row, self._marked_rows, self._marked_s)), 3)

    def _mark(self, rows: Rows) -> None:
        """Enough rows' times to interpolate the others': a few, and both sides of each gap."""
        is_marked = rows.step_s > _GAP_S
        is_marked[:-1] |= is_marked[1:]
        is_marked[::_ROWS_PER_MARK] = is_marked[-1] = True
        self._marked_rows.extend(self.rows + np.flatnonzero(is_marked))
        self._marked_s.extend(rows.elapsed_s[is_marked])

    def _count_heading(self, statuses: NDArray[np.intp], steps_s: Array) -> None:
        """Coasting keeps a heading only if there was one."""
        starts = np.flatnonzero(np.diff(statuses, prepend=-1))
        for status, time_s in zip(statuses[starts], np.add.reduceat(steps_s, starts), strict=True):
            if status != CODES[Status.COASTING]:
                self._had_heading = status == CODES[Status.NAVIGATING]
            self.heading_known_s += float(time_s) if self._had_heading else 0.0

    @property
    def time_in_status_s(self) -> dict[str, float]:
        return {s.value: round(float(self._time_in_status_s[CODES[s]]), 6) for s in STATUSES}


def summarise(path: Path, log: Log, estimator: str, tally: Tally, health: Health) -> Summary:
    frame = tally.last and tally.last.map_frame
    datum_names = ("latitude_deg", "longitude_deg", "altitude_m")
    end_s, first_fix_s = tally.time_s(tally.rows), tally.position_found_after_s
    is_reckoned, local_sd = tally.is_located and first_fix_s is None, None
    if is_reckoned and tally.last and np.isfinite(sd := sd_local(tally.last.uncertainty)).all():
        local_sd = sd.tolist()
    return {
        "format_version": FORMAT_VERSION,
        "ins_observer_version": __version__,
        "input": {"path": str(path), "format": log.format},
        "estimator": estimator,
        "rows": tally.rows,
        "start_ns": tally.first and tally.first.stamp_ns,
        "end_ns": tally.last and tally.last.stamp_ns,
        "duration_s": round(sum(tally.time_in_status_s.values()), 6),
        "paused_s": round(tally.paused_s, 6),
        "datum": frame and dict(zip(datum_names, frame.origin, strict=True)),
        "position_found_after_s": tally.position_found_after_s,
        "heading_found_after_s": tally.heading_found_after_s,
        "heading_known_s": round(tally.heading_known_s, 6),
        "dead_reckoned": is_reckoned,
        "time_in_status_s": tally.time_in_status_s,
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
            "status": (tally.last or health).status.value,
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
        "notices": list(described(health, log, tally.pauses, tally.time_s, end_s, first_fix_s)),
        "log_warnings": list(log.warnings),
        "log_warning_spans_s": [log.spans_s.get(warning, []) for warning in log.warnings],
        "log_notes": list(log.notes),
    }


def to_json(document: Mapping[str, object]) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    strict = json.loads(json.dumps(document), parse_constant=lambda _: None)
    return json.dumps(strict, indent=2) + "\n"


def _first(times_s: Array) -> float | None:
    return round(float(times_s[0]), 6) if len(times_s) else None
