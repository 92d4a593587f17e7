"""The estimator: the observer finds the attitude, starts a Kalman filter and supervises it."""

import math
from collections.abc import Sequence

from . import rotation as rot
from .aided import AidedObserver, Outcome
from .gain_laws import UNKNOWN_HEADING_RAD2
from .gate import Innovation, Verdict
from .kalman import KalmanFilter
from .measurements import Measurement, Moment, Pose, Position, Settings
from .noise import NoiseLevels
from .observer import DRIFT_RADPS, Observer
from .rotation import FORWARD, IDENTITY, ZERO, Array, Vector
from .snapshot import Snapshot
from .strapdown import Motion, Step, integrate

HEAD_START_S = 8.0
HEAD_START_MOMENTS = 150
GYRO_BIAS_SD_RADPS, RESTED_GYRO_BIAS_SD_RADPS = 0.03, 0.003
LEVER_SD_M, GIVEN_LEVER_SD_M = 0.15, 0.05
TILT_SD_RAD = 0.05
LOST_HEADING_RAD2 = 0.5**2
FAILURE_MEMORY_S, MAX_FAILURES, FAILING_S = 90.0, 2.0, 60.0
REFUSING_S = 6.0  # to refuse fixes that the observer takes for this long is one failure
FAR_RAD, PATIENCE_S = 0.3, 8.0
MISFIT_MEMORY_S, WORSE, MUCH_WORSE = 1.0, 1.1, 1.5
# Between driving forward and backward, in log-odds:
FORWARD_ODDS_PER_M, MAX_FORWARD_ODDS = 0.4, 4.0
LIKELY_ODDS, CERTAIN_ODDS = 3.0, 30.0


class Cascade(Snapshot):
    def __init__(self, force_mps2: Vector, settings: Settings) -> None:
        self.finder = AidedObserver(force_mps2, settings)
        self.filters: tuple[KalmanFilter, ...] = ()
        """The running filter; then its twin facing backward, until the data tell them apart."""
        self.restarts = 0
        self._failures = self._failed_s = self._failing_until_s = 0.0
        self._recent: tuple[tuple[float, Moment], ...] = ()
        self._misfits_m = (0.0, 0.0)
        self._refused: frozenset[type] = frozenset()
        """The kinds of aid whose last sample the filter left out."""
        self._forward_odds = self._disagreed_s = 0.0

    def copy(self) -> "Cascade":
        twin = super().copy()
        twin.finder = self.finder.copy()
        twin.filters = tuple([kalman.copy() for kalman in self.filters])
        return twin

    @property
    def best(self) -> KalmanFilter | Observer:
        return self.filters[0] if self.filters else self.finder.observer

    def covariance(self) -> Array:
        covariance = self.best.covariance()
        if self._odds < LIKELY_ODDS or self._is_guessing or self.keeps_failing:
            covariance[2, 2] = UNKNOWN_HEADING_RAD2
        return covariance

    def advance(
        self, steps: Sequence[Step], h_s: float, measurement: Measurement | None, settings: Settings
    ) -> Outcome:
        """Moves on by ``steps``, which last ``h_s``, and takes in the measurement made then."""
        finder = self.finder
        distrusted = finder.referee.distrusted
        finder.observer.only_watches = finder.unaided.only_watches = bool(self.filters)
        outcome, moment = finder.advance(steps, h_s, measurement, settings)
        if not (settings.use_filter and finder.has_position):
            return outcome
        if isinstance(measurement, Pose):
            self.filters, self._recent = (), ()
        elif not self.filters:
            since_s = finder.clock_s - HEAD_START_S
            kept = (past for past in self._recent[-HEAD_START_MOMENTS:] if past[0] > since_s)
            self._recent = (*kept, (finder.clock_s, moment))
        if not self.filters:
            if finder.observer.knows_heading:
                self._start(settings)
            return outcome

        result, *_ = [kalman.advance(moment, settings) for kalman in self.filters]
        if isinstance(result, bool) and moment.measurement is not None:
            kind = {type(measurement)}
            self._refused = self._refused - kind if result else self._refused | kind
            return outcome if result else "outlier"
        was_misled = (
            finder.referee.distrusted - distrusted and type(measurement) not in self._refused
        )
        if was_misled and finder.unaided.knows_heading:
            self._restart(settings)
        elif isinstance(result, Innovation) and isinstance(outcome, Innovation):
            self._choose_direction(moment.interval_s, settings)
            self._supervise(outcome, result, moment.interval_s, settings)
            return result
        return outcome

    def _start(self, settings: Settings) -> None:
        """Takes the observer's state back a few seconds, and runs the filter up from there.

        The filter then takes over with its biases and noise levels already partly known.
        """
        observer, moments = self.finder.observer, [moment for _, moment in self._recent[1:]]
        backward = [(-step[0], *step[1:]) for m in moments[::-1] for step in m.steps[::-1]]
        q, velocity_mps, position_m = integrate(
            observer.motion, backward, observer.gyro_bias_radps, ZERO, self.finder.gravity_mps2
        )
        span_s = sum(moment.duration_s for moment in moments)
        drift_rad2 = (DRIFT_RADPS * span_s) ** 2
        variances = observer.covariance().diagonal()
        variances = variances + (
            [TILT_SD_RAD**2 + drift_rad2] * 2 + [drift_rad2] + [span_s**2] * 3 + [span_s**4] * 3
        )
        turns = (IDENTITY, (0.0, 0.0, 1.0, 0.0))[: 1 + self.finder.may_be_reversed]
        self.filters = tuple(
            KalmanFilter(
                Motion(rot.multiply(turn, q), velocity_mps, position_m),
                variances.tolist(),
                observer.gyro_bias_radps,
                RESTED_GYRO_BIAS_SD_RADPS if self.finder.has_rested else GYRO_BIAS_SD_RADPS,
                GIVEN_LEVER_SD_M if self.finder.lever_is_given else LEVER_SD_M,
                observer.fix_variance_m2,
                NoiseLevels.for_fixes(observer.fix_inflation),
            )
            for turn in turns
        )
        elapsed_s = 0.0
        for moment in moments:
            elapsed_s += moment.duration_s
            if elapsed_s < 0.3 * span_s:  # an aid is linearised about the velocity: fix that first
                fix = moment.measurement if isinstance(moment.measurement, Position) else None
                moment = moment._replace(measurement=fix, no_slip_s=0.0)
            for kalman in self.filters:
                kalman.advance(moment, settings)
        self._recent, self._misfits_m = (), (0.0, 0.0)
        self._forward_odds = self._disagreed_s = 0.0
        self._choose_direction(span_s / 2.0, settings)

    def _restart(self, settings: Settings) -> None:
        self.restarts += 1
        self._count_failure(1.0)
        self._start(settings)

    def _count_failure(self, weight: float) -> None:
        now_s = self.finder.clock_s
        self._failures *= math.exp((self._failed_s - now_s) / FAILURE_MEMORY_S)
        self._failures, self._failed_s = self._failures + weight, now_s
        if self._failures > MAX_FAILURES:
            self._failing_until_s = now_s + FAILING_S

    @property
    def keeps_failing(self) -> bool:
        """No attitude reconciles the IMU with the fixes for long."""
        return self.finder.clock_s < self._failing_until_s

    def _supervise(
        self, observed: Innovation, filtered: Innovation, h_s: float, settings: Settings
    ) -> None:
        finder, kalman = self.finder, self.filters[0]
        if observed.verdict is Verdict.USE:
            if filtered.verdict is Verdict.REJECT:
                self._count_failure(h_s / REFUSING_S)
            share, (theirs_m, ours_m) = min(1.0, h_s / MISFIT_MEMORY_S), self._misfits_m
            self._misfits_m = (
                theirs_m + (math.hypot(*observed.residual_m[:2]) - theirs_m) * share,
                ours_m + (math.hypot(*filtered.residual_m[:2]) - ours_m) * share,
            )
        judge = finder.unaided if finder.unaided.knows_heading else finder.observer
        miss_rad, leeway_rad = self._miss_rad(judge), judge.heading_leeway_rad
        is_far = miss_rad > FAR_RAD + 3.0 * leeway_rad
        theirs_m, ours_m = self._misfits_m
        disagrees = is_far or (miss_rad > leeway_rad and ours_m > WORSE * theirs_m)
        self._disagreed_s = max(self._disagreed_s + (h_s if disagrees else -0.5 * h_s), 0.0)
        if (is_far and ours_m > MUCH_WORSE * theirs_m) or self._disagreed_s > PATIENCE_S:
            finder.observer = judge
            self._restart(settings)
        elif filtered.verdict is Verdict.FOLLOW and self.keeps_failing:
            self.filters = ()
        elif (
            filtered.verdict is not Verdict.REJECT
            and kalman.heading_variance_rad2 > LOST_HEADING_RAD2
        ):
            tilt_variance_rad2 = float(kalman.covariance().diagonal()[:2].max())
            finder.observer.inherit(kalman.motion.q, tilt_variance_rad2, kalman.gyro_bias_radps)
            self.filters = ()

    def _miss_rad(self, judge: Observer) -> float:
        """The angle between the filter and an observer that knows its heading."""
        if not judge.knows_heading:
            return 0.0
        x, y, z = rot.log(rot.multiply(self.filters[0].motion.q, rot.inverse(judge.motion.q)))
        return math.hypot(x, y, math.remainder(z, math.pi) if self.finder.may_be_reversed else z)

    def _choose_direction(self, h_s: float, settings: Settings) -> None:
        if len(self.filters) < 2:
            return
        q, velocity_mps, _ = self.filters[0].motion
        forward = rot.rotate(rot.multiply(q, settings.chassis.q_imu_base), FORWARD)
        odds = self._forward_odds + FORWARD_ODDS_PER_M * h_s * rot.dot(velocity_mps, forward)
        self._forward_odds = max(-MAX_FORWARD_ODDS, min(odds, MAX_FORWARD_ODDS))
        if self._odds < 0.0:
            self.filters, self._forward_odds = self.filters[::-1], -self._forward_odds
        if self._odds > CERTAIN_ODDS:
            self.filters = self.filters[:1]

    @property
    def _odds(self) -> float:
        """The log-odds of the first filter against its twin."""
        if len(self.filters) < 2:
            return math.inf
        return self.filters[0].log_likelihood - self.filters[1].log_likelihood + self._forward_odds

    @property
    def _is_guessing(self) -> bool:
        """A filter is about to settle whether the track was driven forward."""
        return bool(self._recent) and self.finder.may_be_reversed
