"""Finds a large offset between the fixes' clock and the IMU's, without using arrival times.

The magnitude of the jerk (the rate of change of acceleration) is the same in every frame. The peaks
of the cross-correlation between the IMU's jerk and the fixes' jerk are the candidate offsets. The
delay estimate then tests each candidate.
"""

import numpy as np

from ...geometry.rotation import Array
from ...navigation.diagnosis.imu_path import interpolated
from .delay import LAGS_S
from .logged_path import LoggedPath

_STEP_S = 0.5  # finer than the range of lags that the delay estimate then searches
_STEPS_PER_DIFFERENCE = 4  # empirical: a longer difference amplifies the fixes' noise less
# These two only limit the cost.
_MAX_STEPS = 30_000
_CANDIDATES = 3


def likely_offsets_s(path: LoggedPath, fixes: Array) -> list[float]:
    """Candidates for how far the fixes' clock is ahead.

    Offsets near zero are left out, because the delay estimate always searches there.
    """
    from_imu, from_fixes = (
        _jerk_ranks(path.t_s, path.position_m),
        _jerk_ranks(fixes[:, 0], fixes[:, 1:]),
    )
    if not len(from_imu) or not len(from_fixes):
        return []
    correlation = np.correlate(from_fixes, from_imu, "full")
    offsets_s = fixes[0, 0] - path.t_s[0] + _STEP_S * np.arange(1 - len(from_imu), len(from_fixes))
    candidates = []
    for _ in range(_CANDIDATES):
        offset_s = float(offsets_s[correlation.argmax()])
        correlation[np.abs(offsets_s - offset_s) < 2.0] = -np.inf
        candidates.append(offset_s)
    return [offset_s for offset_s in candidates if not LAGS_S[0] < 2.0 * offset_s < LAGS_S[-1]]


def _jerk_ranks(t_s: Array, position_m: Array) -> Array:
    """The centred ranks of the jerk's magnitude. Ranks keep spikes and gaps from dominating."""
    if len(t_s) < 2:
        return np.zeros(0)
    times_s = np.arange(t_s[0], min(t_s[-1], t_s[0] + _MAX_STEPS * _STEP_S), _STEP_S)
    values = interpolated(times_s, t_s, position_m)
    for _ in range(3):
        values = values[_STEPS_PER_DIFFERENCE:] - values[:-_STEPS_PER_DIFFERENCE]
    ranks: Array = np.linalg.norm(values, axis=1).argsort().argsort().astype(float)
    return ranks - 0.5 * (len(ranks) - 1.0)
