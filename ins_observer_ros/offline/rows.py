"""Estimates as arrays, a batch at a time."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby, islice, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..geometry.rotation import Array
from ..navigation.estimate import Estimate, Status, Uncertainty
from ..navigation.intake.imu_clock import MAX_BRIDGED_GAP_NS
from ..navigation.navigator import Navigator
from ..sensors import Sample

BATCH = 2000  # not a power of two, which would make transposing miss the cache
_LONGEST_GAP_NS = 3600 * 10**9
_UNKNOWN_SD_M = 1e5
STATUSES = tuple(Status)
CODES = {status: code for code, status in enumerate(STATUSES)}


class Stopwatch:
    """The time since the first stamp, less the jumps of a looped bag or of a clock being set."""

    def __init__(self) -> None:
        self.zero_ns = 0
        """The stamp that now stands for time zero."""
        self._last_ns: int | None = None

    def elapsed_s(self, stamp_ns: int) -> float:
        if self._last_ns is None:
            self.zero_ns = stamp_ns
        elif not _is_time_passing(stamp_ns - self._last_ns):
            self.zero_ns += stamp_ns - self._last_ns
        self._last_ns = stamp_ns
        return 1e-9 * (stamp_ns - self.zero_ns)


class Rows:
    """Successive estimates, one row each. ``status`` holds indices into ``STATUSES``.

    Dead reckoning counts as a position only in a log that ``lacks_fixes``. Otherwise it is in a
    frame of its own, which the first fix ends.
    """

    def __init__(
        self,
        estimates: Sequence[Estimate],
        previous: "Rows | None" = None,
        lacks_fixes: bool = False,
    ) -> None:
        self.estimates, self.lacks_fixes = estimates, lacks_fixes
        fields = dict(zip(Estimate._fields, zip(*estimates, strict=True), strict=True))
        try:
            self.stamp_ns = np.fromiter(fields["stamp_ns"], np.int64, len(estimates))
        except OverflowError:
            raise InputError("the log's times are past the year 2262: check their unit") from None
        self.position_m = _stacked(fields["position_map_m"])
        self.velocity_mps = _stacked(fields["velocity_map_mps"])
        self.q_map_base = _stacked(fields["q_map_base"])
        self._frames = _runs(fields["map_frame"])

        statuses, counts = _runs(fields["status"])
        self.status: NDArray[np.intp] = np.repeat([CODES[s] for s in statuses], counts)

        uncertainties, counts = _runs(fields["uncertainty"])
        variances = np.array([u.covariance for u in uncertainties]).diagonal(axis1=1, axis2=2)
        sd = np.sqrt(variances).repeat(counts, axis=0)
        self.sd_attitude_rad, self.sd_velocity_mps, self.sd_position_m = np.hsplit(sd, 3)

        before_ns = previous.stamp_ns[-1] if previous else self.stamp_ns[0]
        steps_ns = np.diff(self.stamp_ns, prepend=before_ns)
        self.step_s: Array = 1e-9 * steps_ns * _is_time_passing(steps_ns)
        self.elapsed_s: Array = self.step_s.cumsum() + (previous.elapsed_s[-1] if previous else 0.0)
        """Since the first row of the run, as a ``Stopwatch`` counts."""

    @cached_property
    def sd_local(self) -> Array:
        uncertainties, counts = _runs([estimate.uncertainty for estimate in self.estimates])
        return np.array([*map(sd_local, uncertainties)]).repeat(counts, axis=0)

    @cached_property
    def follows_pause(self) -> NDArray[np.bool_]:
        """Whether no estimate came before the row for longer than can be bridged."""
        return self.step_s > 1e-9 * MAX_BRIDGED_GAP_NS

    @cached_property
    def located(self) -> NDArray[np.bool_]:
        """Whether the position means anything."""
        if self.lacks_fixes:
            reckoned = [estimate.is_dead_reckoned for estimate in self.estimates]
            return np.logical_or(reckoned, self.placed)
        return self.placed

    @cached_property
    def placed(self) -> NDArray[np.bool_]:
        """Whether fixes have tied the position to ``map``."""
        return np.not_equal(self.status, CODES[Status.WAITING])

    @cached_property
    def geodetic(self) -> Array:
        """Latitude, longitude and altitude; NaN while unknown."""
        geodetic = np.full_like(self.position_m, np.nan)
        end = 0
        for frame, count in zip(*self._frames, strict=True):
            start, end = end, end + count
            if frame is not None:
                geodetic[start:end] = frame.to_geodetic_rows(self.position_m[start:end])
        geodetic[~self.placed] = np.nan
        return geodetic

    @cached_property
    def rpy_rad(self) -> Array:
        return to_rpy_rows(self.q_map_base)


def sd_local(uncertainty: Uncertainty) -> Array:
    """Of the motion since the start: along x, y and z, then about them. NaN if it is unknown."""
    sd: Array = np.sqrt(uncertainty.local_pose_covariance.diagonal())
    return sd if sd[0] < _UNKNOWN_SD_M else np.full(6, np.nan)


def advance(navigator: Navigator, sample: Sample) -> Estimate | None:
    """Adds the sample. Returns the estimate if it has advanced, whichever sensor drove it."""
    before = navigator.latest
    navigator.add(sample)
    return None if navigator.latest is before else navigator.latest


def in_batches(estimates: Iterable[Estimate], lacks_fixes: bool = False) -> Iterator[Rows]:
    rows, remaining = None, iter(estimates)
    while batch := list(islice(remaining, BATCH)):
        rows = Rows(batch, rows, lacks_fixes)
        yield rows


def wrapped(angles_rad: Array) -> Array:
    result: Array = angles_rad - 2.0 * np.pi * np.rint(angles_rad / (2.0 * np.pi))
    return result


def to_rpy_rows(quaternions: Array) -> Array:
    """``rotation.to_rpy`` for each row."""
    x, y, z, w = quaternions.T
    total, difference = np.arctan2(z + x, w - y), np.arctan2(z - x, w + y)
    pitch = 2.0 * np.arctan2(np.hypot(z - x, w + y), np.hypot(z + x, w - y)) - 0.5 * np.pi
    return wrapped(np.column_stack([total - difference, pitch, total + difference]))


def _is_time_passing(step_ns: Any) -> Any:
    return (step_ns >= 0) & (step_ns < _LONGEST_GAP_NS)


def _stacked(tuples: Sequence[tuple[float, ...]]) -> Array:
    """Several times as fast as ``np.array``."""
    packed = b"".join(starmap(struct.Struct(f"{len(tuples[0])}d").pack, tuples))
    return np.frombuffer(packed).reshape(len(tuples), -1)


def _runs(items: Sequence[Any]) -> tuple[list[Any], list[int]]:
    """Each item that differs from the one before, and how many times in a row it stands."""
    runs = [(item, len(list(run))) for item, run in groupby(items)]
    return [item for item, _ in runs], [count for _, count in runs]
