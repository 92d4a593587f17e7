"""Weighs the suspects against the data as they are, window by window, and names one that wins."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...estimator.states import Chassis
from ...geometry.rotation import UP, rotate
from .fit import LINE, PARABOLA, fits, has_manoeuvre, speeds_of_fixes
from .lag import LagSearch
from .suspects import Suspect, suspects
from .window import LEAST_POINTS, Series, Window, WindowData, middle

PERIOD_S, LONGEST_PERIOD_S = 3.0, 300.0  # windows overlap; the second is for cost, once all is well
# Evidence is the logarithm of a ratio of misfits. The noise is not white, so no likelihood.
MOST_EVIDENCE = 2.0  # of one window
WORSE, BETTER = 0.4, 1.1  # chance gives the first, and a receiver's smoothing up to the second
EVIDENCE_TO_NAME, TIE = 3.5, 0.7  # two windows at least; a factor of two
FAR_BETTER = 1.6  # data that fit as they are need no cure, unless it leaves a fifth
ROUNDING = 1e-8  # in one step of the grid: a thousandth of the best MEMS sensor's noise
DEAD_EVIDENCE = 1.2  # of a manoeuvre that nothing explains: three windows


class WindowTest:
    def __init__(self, config: Mapping[str, Any]) -> None:
        self.window = Window()
        self.culprit: Suspect | None = None
        self.has_confirmed_gyro = False
        """Whether its unit has been seen to fit."""
        self.is_sound = False
        """Whether the data have fitted a turn as they are."""
        self._is_accusing = False
        self.due_s = PERIOD_S
        self._config, self._period_s = config, PERIOD_S
        self._suspects: list[Suspect] = []
        self._evidence = self._closeness = np.zeros(0)
        """The second has no limits, and only ranks those that the first accuses."""
        self._dead_evidence, self._lags = 0.0, LagSearch()

    @property
    def blames_imu(self) -> bool:
        return self.culprit is not None and self.culprit.code.startswith(("gyro", "accel", "imu"))

    def hurry(self) -> None:
        """Something is wrong, or has yet to be found."""
        self._period_s, self.due_s = PERIOD_S, min(self.due_s, self.window.now_s + PERIOD_S)

    def has_suspicion(self, is_troubled: bool) -> bool:
        """Whether a suspect leads. One window's word holds while the estimator is troubled."""
        least = BETTER if self._is_accusing or is_troubled else MOST_EVIDENCE
        return bool(self._evidence.max(initial=0.0) > least)

    def examine(
        self,
        data: WindowData | None,
        is_local: bool,
        fix_sd_m: float,
        chassis: Chassis,
        lag_s: float | None,
    ) -> float | None:
        """Given the fixes' lag in use, unless that is to stay; returns a far better one."""
        better_s, self._is_accusing = None, False
        # A steady bend shows nothing against the force, but it does against a path on wheels.
        trend = LINE if self._config["vehicle"] == "wheeled" else PARABOLA
        if data and len(data.fixes.t_s) >= LEAST_POINTS and has_manoeuvre(data, trend):
            if lag_s is not None and not self.culprit:
                better_s = self._lags.better_lag_s(data, lag_s)
            t_s, places_m = data.fixes
            t_s = t_s - (better_s or lag_s or 0.0)
            inside = (t_s >= data.t_s[0]) & (t_s <= data.t_s[-1])
            data = data._replace(fixes=Series(t_s[inside], places_m[inside]))
        else:
            data = None
        if data and len(data.fixes.t_s) >= LEAST_POINTS:
            if not self._suspects:
                self._suspects = suspects(self._config, is_local)
                self._evidence = self._closeness = np.zeros(len(self._suspects))
            self._weigh(data, fix_sd_m, chassis)
        self.due_s = self.window.now_s + self._period_s
        return better_s

    def _weigh(self, data: WindowData, fix_sd_m: float, chassis: Chassis) -> None:
        if self._config["vehicle"] == "wheeled" and len(data.speeds.t_s) < LEAST_POINTS:
            speeds = speeds_of_fixes(data.fixes, fix_sd_m)
            data = data._replace(speeds=speeds or data.speeds)
        found = fits(data, self._suspects, fix_sd_m, chassis.q_imu_base)
        for misfit_m2, explains in found:
            gains = np.log(misfit_m2[0] / misfit_m2)
            self._closeness = self._closeness + gains * explains.any()
            gains = np.clip(gains, -MOST_EVIDENCE, MOST_EVIDENCE)
            accuses = explains & (gains > (FAR_BETTER if explains[0] else BETTER))
            self._is_accusing |= bool(accuses.any())
            gains *= accuses | (explains[0] & (gains < -WORSE))
            self._evidence = np.clip(
                self._evidence + gains, -EVIDENCE_TO_NAME, 3.0 * EVIDENCE_TO_NAME
            )
        is_explained = any(each.explains[0] for each in found)
        refuted = {s.code for s, e in zip(self._suspects, self._evidence, strict=True) if e < -TIE}
        self.has_confirmed_gyro |= "gyro_unit" in refuted
        self.is_sound |= bool(is_explained and self._evidence[1] < -TIE)
        self.is_sound &= bool(self._evidence.max() < TIE)
        if is_explained and self.is_sound and not self._lags.is_in_doubt:
            self._period_s = min(3.0 * self._period_s, LONGEST_PERIOD_S)
        is_clear = found[0].misfit_m2[0] > len(data.fixes.t_s) * fix_sd_m**2
        self.culprit = self._winner(data, chassis) or self._dead_axis(data, is_explained, is_clear)

    def _winner(self, data: WindowData, chassis: Chassis) -> Suspect | None:
        """Level motion cannot tell some apart. Then the base is taken to be upright."""
        if self._evidence.max() < EVIDENCE_TO_NAME:
            return None
        closeness = np.where(self._evidence > self._evidence.max() - TIE, self._closeness, -np.inf)
        tied = [
            s for s, c in zip(self._suspects, closeness, strict=True) if c > closeness.max() - TIE
        ]
        force, up = data.changes_mps.sum(axis=0), rotate(chassis.q_imu_base, UP)
        first, *rest = [suspect for suspect in tied if suspect.force @ force @ up > 0.0] or tied
        if others := [
            f'"{v}"' for s in rest for k, v in s.cure.items() if first.cure.get(k, v) != v
        ]:
            return first._replace(
                message=f"{first.message} So far {' or '.join(others)} fits as well."
            )
        return first

    def _dead_axis(self, data: WindowData, is_explained: bool, is_clear: bool) -> Suspect | None:
        """A simulator leaves axes at zero too, but then it has no noise, or the rest fits."""
        signals = np.hstack([data.turns_rad, data.changes_mps])
        bends, slopes = (middle(np.abs(np.diff(signals, n, 0))) for n in (4, 3))
        has_noise = (bends > slopes) & (bends > ROUNDING)
        is_flat = (np.ptp(signals, axis=0) < ROUNDING) & has_noise.any()
        others_have_noise = has_noise[:3][~is_flat[:3]].all()
        if is_flat[:3].sum() == 1 and others_have_noise:
            self._dead_evidence = 2.0 * EVIDENCE_TO_NAME
        elif is_explained or not is_flat.any():
            self._dead_evidence = max(self._dead_evidence - DEAD_EVIDENCE, 0.0)
        elif is_clear:
            self._dead_evidence = min(self._dead_evidence + DEAD_EVIDENCE, 2.0 * EVIDENCE_TO_NAME)
        if self._dead_evidence < EVIDENCE_TO_NAME or is_flat.all():
            return None
        sensor, axis = divmod(int(is_flat.argmax()), 3)
        message = (
            f"The {('gyro', 'accelerometer')[sensor]}'s {'xyz'[axis]} axis never changes, and the "
            "vehicle is moving. Make the driver fill in all three, or replace the IMU."
        )
        return Suspect("imu_dead_axis", message, {})
