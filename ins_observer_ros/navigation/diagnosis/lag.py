"""A delay of the fixes that is too large for the filter's linear model to find."""

import numpy as np

from .fit import fit_lags
from .window import WindowData

LAGS_S = np.arange(-0.4, 1.25, 0.05)
FAR_S = 0.15  # the filter finds a smaller error by itself
MOST_EVIDENCE, EVIDENCE_TO_MOVE = 2.0, 3.0  # logarithms of ratios of misfits: two windows at least
KEPT = 0.8  # per window, so that a delay that changes is followed


class LagSearch:
    def __init__(self) -> None:
        self._evidence = np.zeros(len(LAGS_S))
        self.is_in_doubt = False

    def better_lag_s(self, data: WindowData, in_use_s: float) -> float | None:
        """``data`` has the fixes at their times less the given delay."""
        found = fit_lags(data, LAGS_S)
        if found is None or not found.explains.any():
            return None
        costs = np.minimum(np.log(found.misfit_m2 / found.misfit_m2.min()), MOST_EVIDENCE)
        self._evidence = KEPT * self._evidence - costs
        best = int(self._evidence.argmax())
        lead = self._evidence[best] - np.interp(in_use_s, LAGS_S, self._evidence)
        is_far = self.is_in_doubt = bool(abs(LAGS_S[best] - in_use_s) > FAR_S)
        return float(LAGS_S[best]) if is_far and lead > EVIDENCE_TO_MOVE else None
