"""Converts batches of estimates to NumPy arrays, for the code that writes and plots results."""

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

BATCH_SIZE = (
    2000  # limits memory; a power of two would cause cache misses when a batch is transposed
)
_LONGEST_GAP_NS = 3600 * 10**9  # empirical: a longer step is taken to be a jump of the clock
_UNKNOWN_SD_M = 1e5  # a tenth of the deviation that the navigator gives for an unknown position
STATUS_BY_INDEX = tuple(Status)
INDEX_OF_STATUS = {status: code for code, status in enumerate(STATUS_BY_INDEX)}


class ElapsedTime:
    """Measures the time since the first stamp, leaving out jumps of the clock.

    The clock jumps when a bag is played in a loop, or when the computer's time is set.
    """

    def __init__(self) -> None:
        self.zero_ns = 0
        """The stamp that corresponds to time zero. It moves with each jump."""
        self._last_ns: int | None = None

    def advance_to(self, stamp_ns: int) -> float:
        """Returns the elapsed time in seconds."""
        if self._last_ns is None:
            self.zero_ns = stamp_ns
        elif not _is_normal_step(stamp_ns - self._last_ns):
            self.zero_ns += stamp_ns - self._last_ns
        self._last_ns = stamp_ns
        return 1e-9 * (stamp_ns - self.zero_ns)


class EstimateRows:
    """Successive estimates as arrays, one row each. ``status`` indexes ``STATUS_BY_INDEX``.

    A dead-reckoned position counts as a position only if the log ``lacks_fixes``. In other logs it
    is in a temporary frame, which the first fix replaces.
    """

    def __init__(
        self,
        estimates: Sequence[Estimate],
        previous: "EstimateRows | None" = None,
        lacks_fixes: bool = False,
    ) -> None:
        self.estimates, self.lacks_fixes = estimates, lacks_fixes
        fields = dict(zip(Estimate._fields, zip(*estimates, strict=True), strict=True))
        try:
            self.stamp_ns = np.fromiter(fields["stamp_ns"], np.int64, len(estimates))
        except OverflowError:
            raise InputError(
                "the log's times are after the year 2262, so their unit is probably wrong. "
                "For a CSV file, give the unit with --column, as in t=HEADER:ms"
            ) from None
        self.position_m = _to_array(fields["position_map_m"])
        self.velocity_mps = _to_array(fields["velocity_map_mps"])
        self.q_map_base = _to_array(fields["q_map_base"])
        self._frames = _run_lengths(fields["map_frame"])

        statuses, counts = _run_lengths(fields["status"])
        self.status: NDArray[np.intp] = np.repeat([INDEX_OF_STATUS[s] for s in statuses], counts)

        uncertainties, counts = _run_lengths(fields["uncertainty"])
        variances = np.array([u.covariance for u in uncertainties]).diagonal(axis1=1, axis2=2)
        sd = np.sqrt(variances).repeat(counts, axis=0)
        self.sd_attitude_rad, self.sd_velocity_mps, self.sd_position_m = np.hsplit(sd, 3)

        before_ns = previous.stamp_ns[-1] if previous else self.stamp_ns[0]
        steps_ns = np.diff(self.stamp_ns, prepend=before_ns)
        self.step_s: Array = 1e-9 * steps_ns * _is_normal_step(steps_ns)
        self.elapsed_s: Array = self.step_s.cumsum() + (previous.elapsed_s[-1] if previous else 0.0)
        """The time since the first row of the run, leaving out jumps of the clock."""

    @cached_property
    def sd_local(self) -> Array:
        uncertainties, counts = _run_lengths([estimate.uncertainty for estimate in self.estimates])
        return np.array([*map(sd_local, uncertainties)]).repeat(counts, axis=0)

    @cached_property
    def follows_pause(self) -> NDArray[np.bool_]:
        """Whether the gap before each row is too long for the navigator to integrate across."""
        return self.step_s > 1e-9 * MAX_BRIDGED_GAP_NS

    @cached_property
    def has_position(self) -> NDArray[np.bool_]:
        """Whether each row has a position, either from fixes or by dead reckoning."""
        if self.lacks_fixes:
            reckoned = [estimate.is_dead_reckoned for estimate in self.estimates]
            return np.logical_or(reckoned, self.has_map_position)
        return self.has_map_position

    @cached_property
    def has_map_position(self) -> NDArray[np.bool_]:
        """Whether fixes have given each row a position in ``map``."""
        return np.not_equal(self.status, INDEX_OF_STATUS[Status.WAITING])

    @cached_property
    def geodetic(self) -> Array:
        """Latitude, longitude and altitude. They are NaN while they are unknown."""
        geodetic = np.full_like(self.position_m, np.nan)
        end = 0
        for frame, count in zip(*self._frames, strict=True):
            start, end = end, end + count
            if frame is not None:
                geodetic[start:end] = frame.to_geodetic_rows(self.position_m[start:end])
        geodetic[~self.has_map_position] = np.nan
        return geodetic

    @cached_property
    def rpy_rad(self) -> Array:
        return to_rpy_rows(self.q_map_base)


def sd_local(uncertainty: Uncertainty) -> Array:
    """The standard deviations of the pose relative to the start, or NaN if they are unknown.

    The order is position along x, y and z, then rotation about x, y and z.
    """
    sd: Array = np.sqrt(uncertainty.local_pose_covariance.diagonal())
    return sd if sd[0] < _UNKNOWN_SD_M else np.full(6, np.nan)


def add_sample(navigator: Navigator, sample: Sample) -> Estimate | None:
    """Adds the sample, and returns the new estimate if there is one. Any sensor can cause one."""
    before = navigator.latest
    navigator.add(sample)
    return None if navigator.latest is before else navigator.latest


def in_batches(estimates: Iterable[Estimate], lacks_fixes: bool = False) -> Iterator[EstimateRows]:
    rows, remaining = None, iter(estimates)
    while batch := list(islice(remaining, BATCH_SIZE)):
        rows = EstimateRows(batch, rows, lacks_fixes)
        yield rows


def wrap_angles(angles_rad: Array) -> Array:
    result: Array = angles_rad - 2.0 * np.pi * np.rint(angles_rad / (2.0 * np.pi))
    return result


def to_rpy_rows(quaternions: Array) -> Array:
    """``rotation.to_rpy`` for each row."""
    x, y, z, w = quaternions.T
    total, difference = np.arctan2(z + x, w - y), np.arctan2(z - x, w + y)
    pitch = 2.0 * np.arctan2(np.hypot(z - x, w + y), np.hypot(z + x, w - y)) - 0.5 * np.pi
    return wrap_angles(np.column_stack([total - difference, pitch, total + difference]))


def _is_normal_step(step_ns: Any) -> Any:
    return (step_ns >= 0) & (step_ns < _LONGEST_GAP_NS)


def _to_array(tuples: Sequence[tuple[float, ...]]) -> Array:
    """Gives the same result as ``np.array``, but is several times faster."""
    packed = b"".join(starmap(struct.Struct(f"{len(tuples[0])}d").pack, tuples))
    return np.frombuffer(packed).reshape(len(tuples), -1)


def _run_lengths(items: Sequence[Any]) -> tuple[list[Any], list[int]]:
    """Run-length encoding: the item of each run of equal items, and the length of each run."""
    runs = [(item, len(list(run))) for item, run in groupby(items)]
    return [item for item, _ in runs], [count for _, count in runs]
