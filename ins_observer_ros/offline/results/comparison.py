"""Compares a run with a true trajectory, and its errors with its own standard deviations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...geometry import rotation as rot
from ...geometry.rotation import Array
from ...io.logs.csv.truth import ReferenceTrajectory
from ...navigation.estimate import Status
from ..rows import INDEX_OF_STATUS, EstimateRows

BOUND_SIGMAS = 3.0  # the usual three-sigma bound
_ERROR_PARTS = {"horizontal_m": [0, 1], "vertical_m": [2], "tilt_rad": [3, 4], "heading_rad": [5]}
"""The columns of each part. An error has east, north and up, then the rotations about them."""
_MAX_STEP_NS = 250_000_000  # empirical: estimates are not interpolated across a longer gap


class TruthComparison:
    """``on_errors`` is called for each batch with its times, errors and standard deviations."""

    def __init__(
        self,
        truth: ReferenceTrajectory,
        on_errors: Callable[[Array, Array, Array], None] | None = None,
    ) -> None:
        self._truth, self._on_errors = truth, on_errors
        self._poses = truth.rows()
        self._next = next(self._poses, None)
        self._counts, self._squares, self._inside = np.zeros((3, len(_ERROR_PARTS)))

    def add(self, rows: EstimateRows) -> None:
        found = []
        while self._next and self._next[0] <= rows.stamp_ns[-1]:
            if compared := self._compare(rows, *self._next):
                found.append(compared)
            self._next = next(self._poses, None)
        if not found:
            return
        at, errors = np.array([row for row, _ in found]), np.array([error for _, error in found])
        sd = np.hstack([rows.sd_position_m[at], rows.sd_attitude_rad[at]])
        if self._on_errors:
            self._on_errors(rows.elapsed_s[at], errors, sd)
        errors[rows.status[at] == INDEX_OF_STATUS[Status.HEADING_UNKNOWN], 5] = np.nan
        for k, columns in enumerate(_ERROR_PARTS.values()):
            known = np.isfinite(errors[:, columns]).all(axis=1)
            part_errors, bounds = errors[known][:, columns], BOUND_SIGMAS * sd[known][:, columns]
            self._counts[k] += len(part_errors)
            self._squares[k] += np.square(part_errors).sum()
            self._inside[k] += (np.abs(part_errors) <= bounds).all(axis=1).sum()

    def result(self) -> dict[str, Any]:
        totals = zip(_ERROR_PARTS, self._counts, self._squares, self._inside, strict=True)
        errors = {
            part: {"poses": int(count), "rms": (squares / count) ** 0.5, "in_3_sd": inside / count}
            for part, count, squares, inside in totals
            if count
        }
        return {"path": str(self._truth.path), "errors": errors}

    def _compare(
        self, rows: EstimateRows, stamp_ns: int, pose: list[float]
    ) -> tuple[int, list[float]] | None:
        """The index of the first row at or after the true pose, and the error at that pose.

        The estimate is interpolated between that row and the one before it.
        """
        at = min(int(np.searchsorted(rows.stamp_ns, stamp_ns)), len(rows.estimates) - 1)
        before, after = rows.estimates[max(at - 1, 0)], rows.estimates[at]
        step_ns, remaining_ns = after.stamp_ns - before.stamp_ns, after.stamp_ns - stamp_ns
        if not (0 <= remaining_ns <= step_ns <= _MAX_STEP_NS and rows.has_position[max(at - 1, 0)]):
            return None
        share = remaining_ns / step_ns if remaining_ns else 0.0
        true_m = (pose[0], pose[1], pose[2])
        if not all(abs(part) < 1e8 for part in true_m):
            return None
        if self._truth.is_geodetic:
            if after.map_frame is None:
                return None
            true_m = after.map_frame.to_local(*true_m)
        back_m = rot.subtract(before.position_map_m, after.position_map_m)
        error_m = rot.subtract(rot.add(after.position_map_m, back_m, share), true_m)
        true_q = (pose[3], pose[4], pose[5], pose[6])
        if not rot.is_rotation(true_q):
            return at, [*error_m, *[np.nan] * 3]
        back_rad = rot.log(rot.multiply(before.q_map_base, rot.inverse(after.q_map_base)))
        q = rot.multiply(rot.exp(rot.scaled(back_rad, share)), after.q_map_base)
        return at, [*error_m, *_tilt_and_heading(rot.multiply(q, rot.inverse(true_q)))]


def _tilt_and_heading(error: rot.Quaternion) -> rot.Vector:
    """Splits an attitude error, so that a large heading error does not appear as a tilt."""
    error = rot.normalised(error)
    heading_rad = rot.wrap(2.0 * float(np.arctan2(error[2], error[3])))
    east, north, _ = rot.log(rot.multiply(error, rot.exp((0.0, 0.0, -heading_rad))))
    return east, north, heading_rad
