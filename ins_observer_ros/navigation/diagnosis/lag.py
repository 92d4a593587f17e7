"""Searches for a delay of the fixes that is too large for the filter's linear model to find."""

import numpy as np

from .fit import CUBIC, fit_lags
from .imu_path import ImuPath
from .window import Series

LAGS_S = np.arange(-0.4, 1.25, 0.05)  # Receivers are late by up to a second, and an IMU by less.
MIN_LAG_ERROR_S = 0.15  # The filter finds a smaller error by itself.
# These are logarithms of misfit ratios. With them, a change takes at least two windows.
MAX_EVIDENCE, EVIDENCE_TO_MOVE = 2.0, 3.0
EVIDENCE_TO_ADOPT = 0.7  # The other lag then has twice the misfit.
FORGETTING_FACTOR = 0.8  # Empirical: old evidence fades, so that a changing delay is followed.


class LagSearch:
    def __init__(self) -> None:
        self._evidence = np.zeros(len(LAGS_S))
        self.prefers_other_lag = False
        self.best_s = 0.0
        """The lag that the windows show. Unlike the filter's, it is not biased by a fault."""

    def add_window(self, path: ImuPath, fixes: Series, in_use_s: float) -> float | None:
        """Returns a lag that fits much better than the one in use, if there is one.

        Only the configured delay has been subtracted from the times of ``fixes``.
        """
        fixes = fixes.between(path.t_s[0] + LAGS_S[-1], path.t_s[-1] + LAGS_S[0])
        if len(fixes.t_s) < 3 * CUBIC:
            return None
        fit = fit_lags(path, fixes, LAGS_S)
        misfit, explains = fit.as_evidence(len(fixes.t_s), fit.signal.mean(keepdims=True))
        if not explains.any():
            return None
        costs = np.minimum(np.log(misfit / misfit.min()), MAX_EVIDENCE)
        self._evidence = FORGETTING_FACTOR * self._evidence - costs
        best = int(self._evidence.argmax())
        lead, own_lead = self._evidence[best] - np.interp(
            (in_use_s, self.best_s), LAGS_S, self._evidence
        )
        if own_lead > EVIDENCE_TO_ADOPT:
            self.best_s = float(LAGS_S[best])
        is_far = self.prefers_other_lag = bool(abs(LAGS_S[best] - in_use_s) > MIN_LAG_ERROR_S)
        return float(LAGS_S[best]) if is_far and lead > EVIDENCE_TO_MOVE else None
