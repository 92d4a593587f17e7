"""The window test: it fits each suspect to window after window, and names one that keeps winning.

The evidence for a suspect is the sum of the logarithms of the misfit without it over that with it.
The noise is not white, so this is no likelihood.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...estimator.states import Chassis
from ...geometry.rotation import UP, Vector, rotate
from . import fit
from .imu_path import ImuPath, attitudes
from .lag import LagSearch
from .suspects import Suspect, Suspects
from .window import LEAST_POINTS, Series, Window, WindowData

PERIOD_S, LONGEST_PERIOD_S = 3.0, 300.0  # windows overlap; the second is for cost, once all is well
SPAN_S = 8.0  # A manoeuvre fits in this time, and the IMU has not drifted yet.
# Slow bends need a longer time. So do coarse fixes, since a path grows with the square of the time.
WIDE_SPAN_S, COARSE_FIX_M = 14.0, 0.7
LEAST_TURN_RAD = 0.15  # A path with less turn looks the same in a mirror.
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
        self.has_seen_failure = self._is_accusing = False
        self.due_s = PERIOD_S
        self._config, self._period_s = config, PERIOD_S
        self._suspects: Suspects | None = None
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
        """Weighs one window. Returns a far better lag than ``lag_s``; None there keeps it fixed."""
        if data is None:
            return None  # It stays due, so that the first window is not late.
        self.due_s, self._is_accusing = self.window.now_s + self._period_s, False
        if len(data.fixes.t_s) < LEAST_POINTS:
            return None
        span_s = WIDE_SPAN_S if self.has_seen_failure or fix_sd_m > COARSE_FIX_M else SPAN_S
        span_s = max(span_s, 1.2 * (data.fixes.t_s[-1] - data.fixes.t_s[-LEAST_POINTS]))
        short, better_s = data.last(span_s), None
        path = _telling_path(short, is_local)
        if path and lag_s is not None and not self.culprit:
            better_s = self._lags.add_window(path, short.fixes, lag_s)
        t_s, places_m = data.fixes
        data = data._replace(fixes=Series(t_s - (better_s or lag_s or 0.0), places_m))
        if len((short := data.last(span_s)).fixes.t_s) >= LEAST_POINTS:
            self._weigh(data, short, is_local, fix_sd_m, rotate(chassis.q_imu_base, UP), bool(path))
        self.due_s = self.window.now_s + self._period_s
        return better_s

    def _weigh(
        self,
        data: WindowData,
        short: WindowData,
        is_local: bool,
        fix_sd_m: float,
        up_imu: Vector,
        by_force: bool,
    ) -> None:
        if self._suspects is None:
            self._suspects = Suspects(self._config, is_local)
            self._evidence = self._closeness = np.zeros(len(self._suspects.all))
        found = [fit.weigh_by_force(short, self._suspects)] if by_force else []
        is_clear = by_force and found[0].misfit_m2[0] > len(short.fixes.t_s) * fix_sd_m**2
        if on_wheels := self._on_wheels(data, short, is_local, fix_sd_m):
            found.append(fit.weigh_by_wheels(on_wheels, self._suspects, fix_sd_m, up_imu))
        is_explained = self._add_evidence(found, self._suspects.all)
        if found or fit.has_manoeuvre(short.fixes, fit.LINE):
            winner = self._winner(short, up_imu)
            self.culprit = winner or self._weigh_dead_axis(short, is_explained, is_clear)

    def _on_wheels(
        self, data: WindowData, short: WindowData, is_local: bool, fix_sd_m: float
    ) -> WindowData | None:
        """The data for the fit on wheels, if it can show anything. A slow robot needs more."""
        has_speeds = len(short.speeds.t_s) >= LEAST_POINTS
        if not (has_speeds or self._config["vehicle"] == "wheeled"):
            return None
        way_m = np.hypot(*np.ptp(short.fixes.values[:, :2], axis=0)) + 1e-9
        span_s = np.ptp(short.t_s) * max(fit.LEAST_WAY_SD * fix_sd_m / way_m, 1.0)
        first_s = data.speeds.t_s[0] if has_speeds else data.t_s[0]
        data = data.last(max(min(span_s, data.t_s[-1] - first_s), np.ptp(short.t_s)))
        has_turned = np.ptp(data.turns_rad.cumsum(axis=0), axis=0).max() > LEAST_TURN_RAD
        may_have_unit = is_local or self._config["imu.gyro_unit"] != "rad/s"
        if not (has_turned or (may_have_unit and fit.has_manoeuvre(data.fixes, fit.LINE))):
            return None
        speeds = data.speeds if has_speeds else fit.speeds_of_fixes(data.fixes, fix_sd_m)
        return data._replace(speeds=speeds) if speeds else None

    def _add_evidence(self, found: list[fit.Evidence], suspects: list[Suspect]) -> bool:
        """Returns whether the data fit as they are."""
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
        refuted = {s.code for s, e in zip(suspects, self._evidence, strict=True) if e < -TIE}
        self.has_confirmed_gyro |= "gyro_unit" in refuted
        self.is_sound |= bool(is_explained and self._evidence[1] < -TIE)
        self.is_sound &= bool(self._evidence.max() < TIE)
        if is_explained and self.is_sound and not self._lags.is_in_doubt:
            self._period_s = min(3.0 * self._period_s, LONGEST_PERIOD_S)
        return is_explained

    def _winner(self, data: WindowData, up: Vector) -> Suspect | None:
        """Level motion cannot tell some apart. Then the base is taken to be upright."""
        if self._suspects is None or self._evidence.max() < EVIDENCE_TO_NAME:
            return None
        closeness = np.where(self._evidence > self._evidence.max() - TIE, self._closeness, -np.inf)
        tied = [
            s
            for s, c in zip(self._suspects.all, closeness, strict=True)
            if c > closeness.max() - TIE
        ]
        force = data.changes_mps.sum(axis=0)
        first, *rest = [suspect for suspect in tied if suspect.force @ force @ up > 0.0] or tied
        if others := [
            f'"{v}"' for s in rest for k, v in s.cure.items() if first.cure.get(k, v) != v
        ]:
            return first._replace(
                message=f"{first.message} So far {' or '.join(others)} fits as well."
            )
        return first

    def _weigh_dead_axis(
        self, data: WindowData, is_explained: bool, is_clear: bool
    ) -> Suspect | None:
        """A simulator leaves axes at zero too, but then it has no noise, or the rest fits."""
        signals = np.hstack([data.turns_rad, data.changes_mps])
        bends, slopes = (fit.median(np.abs(np.diff(signals, n, 0))) for n in (4, 3))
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


def _telling_path(data: WindowData, is_local: bool) -> ImuPath | None:
    """The IMU's path, unless a fit by the force cannot show anything."""
    if len(data.fixes.t_s) < LEAST_POINTS or not fit.has_manoeuvre(data.fixes, fit.PARABOLA):
        return None
    path = ImuPath.of_increments(data.t_s, attitudes(data.turns_rad), data.changes_mps)
    # Local positions may be too large because of their unit.
    return path if is_local or fit.can_explain(path, data.fixes) else None
