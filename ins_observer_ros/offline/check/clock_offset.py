"""Finding fixes whose clock is far from the IMU's, when there is no arrival time to go by.

The size of the changes in acceleration does not depend on the frame. Correlating the IMU's with
the fixes' proposes a few offsets, and the delay estimate then judges each.
"""

import numpy as np

from ...geometry.rotation import Array
from .delay import LAGS_S
from .paths import ImuPath, interpolated

_STEP_S = 0.5
_SPAN = 4  # steps in one difference
_MOST_STEPS = 30_000
_CANDIDATES = 3


def likely_offsets_s(path: ImuPath, fixes: Array) -> list[float]:
    """By how much the fixes' clock may be ahead, beyond what a search around zero covers."""
    felt, seen = _jerk(path.t_s, path.position_m), _jerk(fixes[:, 0], fixes[:, 1:])
    if not len(felt) or not len(seen):
        return []
    match = np.correlate(seen, felt, "full")
    offsets_s = fixes[0, 0] - path.t_s[0] + _STEP_S * np.arange(1 - len(felt), len(seen))
    candidates = []
    for _ in range(_CANDIDATES):
        offset_s = float(offsets_s[match.argmax()])
        match[np.abs(offsets_s - offset_s) < 2.0] = -np.inf
        candidates.append(offset_s)
    return [offset_s for offset_s in candidates if not LAGS_S[0] < 2.0 * offset_s < LAGS_S[-1]]


def _jerk(t_s: Array, position_m: Array) -> Array:
    """The rank of the third difference's size, centred, so that no spike or gap dominates."""
    if len(t_s) < 2:
        return np.zeros(0)
    times_s = np.arange(t_s[0], min(t_s[-1], t_s[0] + _MOST_STEPS * _STEP_S), _STEP_S)
    values = interpolated(times_s, t_s, position_m)
    for _ in range(3):
        values = values[_SPAN:] - values[:-_SPAN]
    ranks: Array = np.linalg.norm(values, axis=1).argsort().argsort().astype(float)
    return ranks - 0.5 * (len(ranks) - 1.0)
