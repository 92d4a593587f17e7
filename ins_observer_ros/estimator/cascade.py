"""The estimator: an observer finds the attitude, starts a Kalman filter, and supervises it."""

import math
from collections.abc import Sequence

import numpy as np

from ..geometry import rotation as rot
from ..geometry.rotation import ZERO, Array, Vector
from .filter.inertial import SETTLED_S
from .filter.kalman import KalmanFilter
from .filter.noise import WHITE
from .filter.process_model import SLOPE_RAD
from .front_end.step import FrontEnd
from .gate import Innovation, Verdict
from .handover import start_filters
from .heading.direction import CERTAIN, DirectionOdds
from .integrity.cross_checks import ReferenceAttitude
from .integrity.monitor import IMU, INERTIAL_FAILURES, MAX_PER_SAMPLE, NOT_AIDS
from .integrity.supervisor import Supervisor
from .interval import FusionStep, Interval, Segment
from .measurements import Aid, CovarianceInflation, Outcome, Position
from .observations import BodyVelocity
from .observer.gain_laws import HEADING_FLOOR_RAD, UNKNOWN_HEADING_RAD2
from .observer.observer import Observer
from .settings import Settings
from .snapshot import Snapshot
from .states import GYRO_BIAS, HEADING, Priors

WARM_UP_S = 8.0  # A new filter first runs over this much of the past: the observer's memory.
MAX_WARM_UP_INTERVALS = 150  # This limits the cost of a hand-over to tens of milliseconds.
KEPT_HEADING_RAD = 0.25  # This deviation is just small enough for a filter to start from.
LEVELLING_S = 1.0  # Dead reckoning takes its first tilt from one second of gravity.
LOST_HEADING_RAD2 = 0.5**2  # Beyond this, a sine differs from its angle by over 4%.
REJECTING_S = 6.0  # Rejecting good fixes for three times the gate's reset time is one failure.


class Cascade(Snapshot):
    interval: Interval | None = None
    """The last interval. The smoother runs on these."""
    fix_innovation: Innovation | None = None
    """The innovation of the last fix. It is the filter's if one runs."""

    def __init__(self, force_mps2: Vector, settings: Settings) -> None:
        self.front_end = FrontEnd(force_mps2, settings)
        self.filters: tuple[KalmanFilter, ...] = ()
        """The likeliest filter comes first. A second has the opposite heading, until ruled out."""
        self.restarts = 0
        self._supervisor, self._direction = Supervisor(), DirectionOdds()
        self._learnt: Priors = {}
        """The biases and calibration of the last filter, if it stopped without having failed."""
        self._recent: tuple[tuple[float, Interval], ...] = ()
        """While no filter runs, these are the intervals for the warm-up of the next one."""
        self._ever_excluded: frozenset[str] = frozenset()

    def copy(self) -> "Cascade":
        twin = super().copy()
        twin.front_end, twin._supervisor = self.front_end.copy(), self._supervisor.copy()
        twin.filters = tuple([kalman.copy() for kalman in self.filters])
        return twin

    def advance(self, step: FusionStep, settings: Settings) -> list[Outcome]:
        """Runs one fusion step, and returns the outcome of each segment's measurement."""
        front, kalman = self.front_end, self.filters[0] if self.filters else None
        excluded, position_resets = front.monitor.excluded, front.position_resets

        # 1. The front end tests the measurements, and the observers take them.
        predicts_well = kalman is not None and self._supervisor.filter_predicts_well
        outcomes, interval = front.advance(step, settings, kalman, predicts_well)
        self.interval = interval
        front.monitor.record_test(IMU, 0.0, interval.duration_s, INERTIAL_FAILURES)
        if isinstance(interval.measurement, Position):
            self.fix_innovation = next(o for o in outcomes if isinstance(o, Innovation))

        # 2. A filter starts once the observer knows the heading, or when dead reckoning begins.
        has_new_origin = front.position_resets != position_resets
        if has_new_origin:
            self._stop_filter()
        elif any(
            measurement and measurement.restarts_filter for _, _, measurement in step.segments
        ):
            if front.is_dead_reckoning:
                self._stop_filter()
            self._recent, self._learnt = (), {}
            if self.filters:
                self._restart_filter(None, keep_bias=False)
                return outcomes
        if not self.filters:
            if settings.use_filter:
                self._wait_for_filter(interval, has_new_origin=has_new_origin)
            return outcomes

        # 3. The filter propagates once, and fuses the aids together, and then the fix.
        kalman, was_drifting = self.filters[0], self._drifts_from_fixes
        innovation, *_ = [each.advance(interval, settings) for each in self.filters]
        front.review(kalman)
        if len(self.filters) > 1:
            self._direction = self._direction.after_step(
                kalman, settings.forward_imu, step.duration_s
            )
        outcomes = self._filter_outcomes(step.segments, outcomes, innovation)

        # 4. It restarts if it has fused a source that is now excluded, or if it is far off.
        if self._judge_exclusions(front.monitor.excluded - excluded - NOT_AIDS):
            reference = None if self._heading_is_confirmed else front.reference_attitude()
            self.restarts += 1
            front.monitor.record_failures(IMU, float(bool(reference)), INERTIAL_FAILURES)
            self._restart_filter(reference, keep_bias=True)
        elif innovation and was_drifting and innovation.verdict is Verdict.RESET:
            self._give_up_heading()
        elif innovation:
            self.fix_innovation = innovation
            self._update_direction_odds(front.fix_period_s)
            self._supervise(innovation, front.fix_period_s)
        elif isinstance(interval.measurement, CovarianceInflation) and self._has_lost_heading:
            self._stop_filter()
        return outcomes

    @property
    def best(self) -> KalmanFilter | Observer:
        return self.filters[0] if self.filters else self.front_end.observers.aided

    @property
    def starts_at_fix(self) -> bool:
        """Whether a filter runs, and its last step ended at a fix."""
        return bool(self.filters) and not self.filters[0].since_fix_s

    @property
    def is_settled(self) -> bool:
        """Whether a filter has run for a while, and the fixes and the motion confirm it."""
        if not self.filters or self.filters[0].age_s < SETTLED_S or self.filters[0].gate.rejected:
            return False
        return self._heading_is_confirmed or not self.front_end.reference_attitude()

    @property
    def fix_scatter(self) -> float:
        """The scatter of the fixes, divided by the deviation that they report."""
        if self.filters:
            return math.sqrt(self.filters[0].noise.variances[WHITE])
        return math.sqrt(self.front_end.observers.unaided.fix_inflation)

    @property
    def has_failed(self) -> bool:
        """Whether a filter has failed within about a minute, and no aid explains that."""
        return self.front_end.monitor.levels.get(IMU, 0.0) > 0.5 * MAX_PER_SAMPLE

    @property
    def keeps_failing(self) -> bool:
        """Whether filters fail repeatedly, because the IMU and the fixes disagree."""
        return IMU in self.front_end.monitor.excluded

    def covariance(self) -> Array:
        front = self.front_end
        if self.filters:
            covariance = self.filters[0].covariance(with_lever=not front.lever_is_given)
        else:
            covariance = front.observers.aided.covariance()
        if front.missing.accelerometer:
            covariance[:HEADING, :HEADING] += SLOPE_RAD**2 * np.eye(HEADING)
        is_refuted = self._drifts_from_fixes or (self.filters and self._supervisor.is_far)
        if self._direction_is_ambiguous or self.keeps_failing or is_refuted:
            covariance[HEADING, HEADING] = UNKNOWN_HEADING_RAD2
        return covariance

    def _filter_outcomes(
        self, segments: Sequence[Segment], outcomes: list[Outcome], fix: Innovation | None
    ) -> list[Outcome]:
        """Replaces the outcomes of the measurements that the front end accepted by the filter's."""
        innovations = list(self.filters[0].innovations)
        for index, (_, _, measurement) in enumerate(segments):
            if isinstance(outcomes[index], Innovation):
                outcomes[index] = fix
            elif outcomes[index] is None and isinstance(measurement, Aid):
                sources = [each.aid.source for each in innovations]
                if not innovations.pop(sources.index(measurement.source)).is_fused:
                    slips = measurement.wheels and self.front_end.is_slipping
                    outcomes[index] = "slip" if slips else "outlier"
        return outcomes

    def _wait_for_filter(self, interval: Interval, *, has_new_origin: bool) -> None:
        front, now_s = self.front_end, self.front_end.timers.now_s
        fix = self.fix_innovation if isinstance(interval.measurement, Position) else None
        # Dead reckoning counts from switch-on, even if its first sample comes a little later.
        is_levelling = now_s <= LEVELLING_S and (front.is_dead_reckoning or not front.has_position)
        if (has_new_origin and not is_levelling) or (fix and fix.verdict is Verdict.RESET):
            self._recent = ()  # The earlier positions disagree with the present estimate.
        elif is_levelling or front.has_position:
            recent = self._recent[-MAX_WARM_UP_INTERVALS:]
            self._recent = (*(p for p in recent if p[0] > now_s - WARM_UP_S), (now_s, interval))
        if front.is_dead_reckoning:
            can_start = sum(interval.duration_s for _, interval in self._recent) >= LEVELLING_S
        else:
            can_start = front.has_position and front.observers.aided.can_start_filter
        if can_start:
            self._start_filter()

    def _start_filter(self) -> None:
        front = self.front_end
        intervals = [interval for _, interval in self._recent[not front.is_dead_reckoning :]]
        priors = {**front.settings.priors, **self._learnt}
        self.filters = start_filters(front, intervals, priors, self.restarts > 0)
        if front.is_dead_reckoning:
            front.observers.unaided = front.observers.aided
        front.observers.drop_aided()
        self._recent, self._supervisor = (), Supervisor()
        self._direction = DirectionOdds.after_track(front.forward_m)
        self._update_direction_odds(sum(interval.duration_s for interval in intervals))

    def _stop_filter(self) -> None:
        """The filter has not failed, so the next one starts from its biases."""
        if self.filters and self.front_end.is_dead_reckoning:
            (q, _, imu_m), (q_imu_base, lever_m) = (
                self.filters[0].motion,
                self.front_end.settings.chassis,
            )
            yaw_rad = rot.to_rpy(rot.multiply(q, q_imu_base))[2]
            self.front_end.origin = rot.add(imu_m, rot.rotate(q, lever_m)), yaw_rad
        if self.filters:
            self._learnt = {}
            if self.filters[0].age_s > SETTLED_S and not self.has_failed:
                self._learnt = self.filters[0].learnt()
                for observer in self.front_end.observers.both:
                    observer.gyro_bias_radps = self.filters[0].gyro_bias_radps
        self.filters = ()

    def _restart_filter(self, reference: ReferenceAttitude | None, *, keep_bias: bool) -> None:
        """With no reference, the filter's own heading is kept, but with a larger deviation."""
        front, kalman = self.front_end, self.filters[0]
        self._learnt = {}
        if reference is None:
            if keep_bias and kalman.age_s > SETTLED_S:
                self._learnt = {GYRO_BIAS.name: kalman.learnt()[GYRO_BIAS.name]}
            sd_rad = HEADING_FLOOR_RAD + 3.0 * kalman.base_attitude_variance_rad2()[HEADING] ** 0.5
            reference = ReferenceAttitude(kalman.motion.q, min(sd_rad, KEPT_HEADING_RAD))
        front.learnt_antenna_m = ZERO
        if reference.is_from_track or not front.observers.unaided.knows_heading:
            front.adopt_heading(reference)
        self._start_filter()

    def _give_up_heading(self) -> None:
        self._count_failure()
        self.filters, self._learnt = (), {}
        self.front_end.forget_track()

    def _count_failure(self) -> None:
        self.restarts += 1
        self.front_end.monitor.record_failures(IMU, 1.0, INERTIAL_FAILURES)

    def _judge_exclusions(self, sources: frozenset[str]) -> bool:
        """Records these newly excluded sources, and returns whether they corrupted the filter."""
        if not sources:
            return False
        front, kalman = self.front_end, self.filters[0]
        if sources - self._ever_excluded:  # A source explains the earlier failures only once.
            self._ever_excluded |= sources
            front.monitor.clear(IMU)
        for source in sources:
            last = kalman.last_aids.get(source)
            # The harm of a wrong bearing shows in the heading. That of a speed cannot be tested.
            is_speed = last is not None and isinstance(
                last.innovation.aid.observation, BodyVelocity
            )
            was_rejected = last is not None and SETTLED_S <= last.rejected_at_s < math.inf
            if (is_speed or not self._heading_is_confirmed) and not was_rejected:
                return True
        return False

    def _supervise(self, innovation: Innovation, h_s: float) -> None:
        front, kalman, unaided = self.front_end, self.filters[0], self.front_end.observers.unaided
        observed, has_track = front.unaided_innovation, front.track.is_active(front.timers.now_s)
        assert observed is not None
        rejects_alone = (
            innovation.verdict is Verdict.REJECT and observed.verdict is not Verdict.REJECT
        )
        if rejects_alone and has_track:
            front.record_jump(kalman.gate.is_jump, is_confirmed=kalman.gate.rejected > 1)
        if observed.verdict is Verdict.USE:
            self._supervisor.record_fix(observed, innovation, h_s)
        if (rejects_alone and not kalman.gate.is_jump) or kalman.noise.ignores_accelerometer:
            front.monitor.record_failures(IMU, h_s / REJECTING_S, INERTIAL_FAILURES)
        if (reference := front.reference_attitude()) and self._supervisor.record_attitude(
            reference.angle_to_rad(kalman.motion.q), reference, h_s, has_track
        ):
            self._count_failure()
            self._restart_filter(reference, keep_bias=True)
        elif innovation.verdict is Verdict.RESET and self.keeps_failing:
            self.filters = ()
        elif innovation.verdict is not Verdict.REJECT and self._has_lost_heading:
            tilt_variance_rad2 = float(kalman.covariance().diagonal()[:HEADING].max())
            unaided.inherit_attitude(kalman.motion.q, tilt_variance_rad2, kalman.gyro_bias_radps)
            self._stop_filter()

    @property
    def _heading_is_confirmed(self) -> bool:
        reference, q = self.front_end.reference_attitude(), self.filters[0].motion.q
        return reference is not None and reference.angle_to_rad(q) < reference.sd_rad

    @property
    def _has_lost_heading(self) -> bool:
        return self.filters[0].heading_variance_rad2 > LOST_HEADING_RAD2

    @property
    def _drifts_from_fixes(self) -> bool:
        """Whether the filter drifts from fixes that the unaided observer accepts.

        With a measured speed, this means that the filter's heading is wrong.
        """
        front = self.front_end
        if not (self.filters and self.filters[0].gate.is_drift):
            return False
        has_speed = front.track.is_signed and front.track.is_active(front.timers.now_s)
        return has_speed and not front.observers.unaided.gate.rejected

    def _update_direction_odds(self, h_s: float) -> None:
        if len(self.filters) < 2:
            return
        first, second = self.filters
        self._direction = self._direction.after_fixes(first, second, h_s)
        if self._direction.log_odds < 0.0:
            self.filters, self._direction = (second, first), self._direction.swapped()
        if self._direction.log_odds > CERTAIN:
            self.filters = self.filters[:1]

    @property
    def _direction_is_ambiguous(self) -> bool:
        """Whether it is still unknown if the track was driven forward or backward."""
        if not self.filters:
            return bool(self._recent) and self.front_end.may_be_reversed
        is_observed = self.front_end.observers.unaided.knows_heading
        return len(self.filters) > 1 and not self._direction.is_likely(self.filters[0], is_observed)
