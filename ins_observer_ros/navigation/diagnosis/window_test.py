"""The window test: it detects a wrong sign, axis or unit by fitting each fault hypothesis.

    evidence = sum over windows of log(misfit of the data as they are / misfit with the correction)

A fault is detected when the evidence for its hypothesis exceeds a threshold. The noise is not
white, so the evidence is not a likelihood ratio, and its thresholds are empirical.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...estimator.states import Chassis
from ...geometry.rotation import UP, Vector, rotate
from . import fit
from .hypotheses import Hypotheses, Hypothesis
from .imu_path import ImuPath, attitudes
from .lag import LagSearch
from .window import MIN_POINTS, Series, Window, WindowData

PERIOD_S = 3.0  # Empirical. It is shorter than a window, so the windows overlap.
MAX_PERIOD_S = 300.0  # This only limits the cost, once the data are known to fit.
SPAN_S = 8.0  # A manoeuvre fits in this time, and the IMU has not drifted yet.
# Slow bends need a longer time. So do coarse fixes, since a path grows with the square of the time.
WIDE_SPAN_S, COARSE_FIX_M = 14.0, 0.7
MIN_TURN_RAD = 0.15  # A path with less turn looks the same in a mirror.
MAX_EVIDENCE = 2.0  # This is the most that one window adds, so that one alone detects nothing.
WORSE = 0.4  # Chance alone can make a hypothesis fit worse by this much.
BETTER = 1.1  # A receiver's smoothing can make a false hypothesis fit better by this much.
EVIDENCE_TO_DETECT = 3.5  # This takes at least two windows.
TIE = 0.7  # Hypotheses whose misfits are within a factor of two count as equal.
FAR_BETTER = 1.6  # If the data fit as they are, a correction must cut the misfit to a fifth.
ROUNDING = 1e-8  # In one grid step, this is a thousandth of the best MEMS sensor's noise.
DEAD_AXIS_EVIDENCE = 1.2  # With this, three windows that do not fit detect a dead axis.


class WindowTest:
    def __init__(self, config: Mapping[str, Any]) -> None:
        self.window = Window()
        self.fault: Hypothesis | None = None
        self.has_confirmed_gyro = False
        """Whether the data have shown that the gyro's unit is correct."""
        self.imu_fits_fixes = False
        """Whether the uncorrected data have fitted during a turn."""
        self.has_seen_failure, self._suspicious_until_s = False, 0.0
        self.due_s = PERIOD_S
        self._config, self._period_s = config, PERIOD_S
        self._hypotheses: Hypotheses | None = None
        self._evidence = self._ranking = np.zeros(0)
        """The ranking is the evidence without its limits. It orders hypotheses that are tied."""
        self._dead_axis_evidence, self._lags = 0.0, LagSearch()

    @property
    def has_imu_fault(self) -> bool:
        return self.fault is not None and self.fault.code.startswith(("gyro", "accel", "imu"))

    def shorten_period(self) -> None:
        """Returns to the shortest period. Call it when there is a sign of a fault."""
        self._period_s, self.due_s = PERIOD_S, min(self.due_s, self.window.now_s + PERIOD_S)

    def has_likely_fault(self, after_failure: bool) -> bool:
        """Whether there is evidence of a fault, even if it is not enough for a detection.

        One window is enough while later ones overlap it, or after a failure in the estimator.
        """
        if self.window.now_s < self._suspicious_until_s and not self.imu_fits_fixes:
            return True
        return bool(self._evidence.max(initial=0.0) > (BETTER if after_failure else MAX_EVIDENCE))

    def add_window(
        self,
        data: WindowData | None,
        is_local: bool,
        fix_sd_m: float,
        chassis: Chassis,
        lag_s: float | None,
    ) -> float | None:
        """Tests one window. Returns a lag that fits much better than ``lag_s``, if there is one.

        If ``lag_s`` is None, no lag is searched for.
        """
        if data is None:
            return None  # The test stays due, so that the first window is not late.
        self.due_s = self.window.now_s + self._period_s
        if len(data.fixes.t_s) < MIN_POINTS:
            return None
        span_s = WIDE_SPAN_S if self.has_seen_failure or fix_sd_m > COARSE_FIX_M else SPAN_S
        span_s = max(span_s, 1.2 * (data.fixes.t_s[-1] - data.fixes.t_s[-MIN_POINTS]))
        short, better_s = data.last(span_s), None
        path = None if _is_slow_on_wheels(short, fix_sd_m) else _informative_path(short, is_local)
        if path and lag_s is not None and not self.fault:
            better_s = self._lags.add_window(path, short.fixes, lag_s)
        t_s, places_m = data.fixes
        data = data._replace(fixes=Series(t_s - self._lags.best_s, places_m))
        if len((short := data.last(span_s)).fixes.t_s) >= MIN_POINTS:
            self._test_hypotheses(
                data, short, is_local, fix_sd_m, rotate(chassis.q_imu_base, UP), bool(path)
            )
        self.due_s = self.window.now_s + self._period_s
        return better_s

    def _test_hypotheses(
        self,
        data: WindowData,
        short: WindowData,
        is_local: bool,
        fix_sd_m: float,
        up_imu: Vector,
        by_force: bool,
    ) -> None:
        if self._hypotheses is None:
            self._hypotheses = Hypotheses(self._config, is_local)
            self._evidence = self._ranking = np.zeros(len(self._hypotheses.all))
        found = [fit.evidence_from_force(short, self._hypotheses)] if by_force else []
        has_large_misfit = by_force and found[0].misfit_m2[0] > len(short.fixes.t_s) * fix_sd_m**2
        if on_wheels := self._wheel_fit_data(data, short, is_local, fix_sd_m):
            found.append(fit.evidence_from_wheels(on_wheels, self._hypotheses, fix_sd_m, up_imu))
        is_explained = self._add_evidence(found, self._hypotheses.all, has_large_misfit)
        if found or fit.has_manoeuvre(short.fixes, fit.LINE):
            best = self._best_hypothesis(short, up_imu)
            self.fault = best or self._test_dead_axis(short, is_explained, has_large_misfit)

    def _wheel_fit_data(
        self, data: WindowData, short: WindowData, is_local: bool, fix_sd_m: float
    ) -> WindowData | None:
        """The data for the wheel fit, or None if they cannot show a fault.

        A slow robot gets a longer window, so that its path is large compared with the fixes' noise.
        """
        has_speeds = len(short.speeds.t_s) >= MIN_POINTS
        if not (has_speeds or self._config["vehicle"] == "wheeled"):
            return None
        too_short = fit.MIN_DISTANCE_SIGMAS / fit.distance_sigmas(short.fixes, fix_sd_m)
        span_s = np.ptp(short.t_s) * max(too_short, 1.0)
        first_s = data.speeds.t_s[0] if has_speeds else data.t_s[0]
        data = data.last(max(min(span_s, data.t_s[-1] - first_s), np.ptp(short.t_s)))
        has_turned = np.ptp(data.turns_rad.cumsum(axis=0), axis=0).max() > MIN_TURN_RAD
        may_have_unit = is_local or self._config["imu.gyro_unit"] != "rad/s"
        if not (has_turned or (may_have_unit and fit.has_manoeuvre(data.fixes, fit.LINE))):
            return None
        speeds = data.speeds if has_speeds else fit.speeds_of_fixes(data.fixes, fix_sd_m)
        return data._replace(speeds=speeds) if speeds else None

    def _add_evidence(
        self, found: list[fit.Evidence], hypotheses: list[Hypothesis], has_large_misfit: bool
    ) -> bool:
        """Updates the evidence. Returns whether the data fit without any correction."""
        best_gain = 0.0
        for misfit_m2, explains in found:
            gains = np.log(misfit_m2[0] / misfit_m2)
            self._ranking = self._ranking + gains * explains.any()
            gains = np.clip(gains, -MAX_EVIDENCE, MAX_EVIDENCE)
            supports = explains & (gains > (FAR_BETTER if explains[0] else BETTER))
            best_gain = max(best_gain, (explains * gains).max())
            gains *= supports | (explains[0] & (gains < -WORSE))
            self._evidence = np.clip(
                self._evidence + gains, -EVIDENCE_TO_DETECT, 3.0 * EVIDENCE_TO_DETECT
            )
        if best_gain > BETTER:
            self._suspicious_until_s = self.window.now_s + SPAN_S
        is_explained = any(each.explains[0] for each in found)
        # The wheel fit does not test the accelerometer, so the force fit must not have failed.
        force_has_failed = has_large_misfit and not found[0].explains[0]
        is_sound = is_explained and not force_has_failed and best_gain < TIE
        refuted = {s.code for s, e in zip(hypotheses, self._evidence, strict=True) if e < -TIE}
        self.has_confirmed_gyro |= "gyro_unit" in refuted
        self.imu_fits_fixes |= bool(is_sound and self._evidence[1] < -TIE)
        self.imu_fits_fixes &= bool(self._evidence.max() < TIE)
        if is_sound and self.imu_fits_fixes and not self._lags.prefers_other_lag:
            self._period_s = min(3.0 * self._period_s, MAX_PERIOD_S)
        return is_explained

    def _best_hypothesis(self, data: WindowData, up: Vector) -> Hypothesis | None:
        """The detected fault, if there is one.

        Level motion fits some hypotheses equally well. Then one with an upright base is preferred.
        """
        if self._hypotheses is None or self._evidence.max() < EVIDENCE_TO_DETECT:
            return None
        ranking = np.where(self._evidence > self._evidence.max() - TIE, self._ranking, -np.inf)
        tied = [
            s for s, c in zip(self._hypotheses.all, ranking, strict=True) if c > ranking.max() - TIE
        ]
        force = data.changes_mps.sum(axis=0)
        first, *rest = [
            hypothesis for hypothesis in tied if hypothesis.force @ force @ up > 0.0
        ] or tied
        if others := [
            f'"{v}"' for s in rest for k, v in s.cure.items() if first.cure.get(k, v) != v
        ]:
            return first._replace(
                message=f"{first.message} So far, {' or '.join(others)} fits equally well."
            )
        return first

    def _test_dead_axis(
        self, data: WindowData, is_explained: bool, has_large_misfit: bool
    ) -> Hypothesis | None:
        """Detects an IMU axis that never changes.

        A simulator may also leave an axis at zero. But then it has no noise, or the data fit.
        """
        signals = np.hstack([data.turns_rad, data.changes_mps])
        is_flat = np.ptp(signals, axis=0) < ROUNDING
        if not is_flat.any():
            self._dead_axis_evidence = 0.0
            return None
        fourth, third = (fit.median(np.abs(np.diff(signals, n, 0))) for n in (4, 3))
        has_noise = (fourth > third) & (fourth > ROUNDING)
        is_flat &= has_noise.any()
        others_have_noise = has_noise[:3][~is_flat[:3]].all()
        if is_flat[:3].sum() == 1 and others_have_noise:
            self._dead_axis_evidence = 2.0 * EVIDENCE_TO_DETECT
        elif is_explained or not is_flat.any():
            self._dead_axis_evidence = max(self._dead_axis_evidence - DEAD_AXIS_EVIDENCE, 0.0)
        elif has_large_misfit:
            self._dead_axis_evidence = min(
                self._dead_axis_evidence + DEAD_AXIS_EVIDENCE, 2.0 * EVIDENCE_TO_DETECT
            )
        if self._dead_axis_evidence < EVIDENCE_TO_DETECT or is_flat.all():
            return None
        sensor, axis = divmod(int(is_flat.argmax()), 3)
        message = (
            f"The {('gyro', 'accelerometer')[sensor]}'s {'xyz'[axis]} axis never changes, "
            "although the vehicle is moving. Make the driver fill in all three axes, or replace "
            "the IMU."
        )
        return Hypothesis("imu_dead_axis", message, {})


def _is_slow_on_wheels(data: WindowData, fix_sd_m: float) -> bool:
    """Whether only the wheel fit can show a fault, as the fixes' error hides the accelerations."""
    if fix_sd_m < COARSE_FIX_M or min(len(data.speeds.t_s), len(data.fixes.t_s)) < MIN_POINTS:
        return False
    return fit.distance_sigmas(data.fixes, fix_sd_m) < fit.MIN_DISTANCE_SIGMAS


def _informative_path(data: WindowData, is_local: bool) -> ImuPath | None:
    """The IMU's path, or None if a fit of the specific force cannot show a fault."""
    if len(data.fixes.t_s) < MIN_POINTS or not fit.has_manoeuvre(data.fixes, fit.PARABOLA):
        return None
    path = ImuPath.of_increments(data.t_s, attitudes(data.turns_rad), data.changes_mps)
    # Local positions may be too large because of their unit.
    return path if is_local or fit.can_explain(path, data.fixes) else None
