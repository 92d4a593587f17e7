"""The estimator: the observer finds the attitude, starts a Kalman filter and supervises it."""

import math
from collections.abc import Sequence

import numpy as np

from ..geometry import rotation as rot
from ..geometry.rotation import ZERO, Array, Vector
from ..geometry.strapdown import Step
from . import direction
from .direction import Direction
from .filter.kalman import SETTLED_S, KalmanFilter
from .filter.noise import WHITE
from .filter.process_model import SLOPE_RAD
from .gate import Innovation, Verdict
from .handover import start_filters
from .integrity import ReferenceAttitude
from .measurements import Aid, CovarianceInflation, Interval, Measurement, Outcome, Settings
from .observer.aided import AidedObserver
from .observer.gain_laws import HEADING_FLOOR_RAD, UNKNOWN_HEADING_RAD2
from .observer.observer import Observer
from .observer.reckoning import TRACK
from .repeats import RepeatCheck
from .snapshot import Snapshot
from .states import GYRO_BIAS, HEADING, INERTIAL, VELOCITY, Priors
from .supervisor import Supervisor

HEAD_START_S = 8.0  # the observer's memory
HEAD_START_INTERVALS = 150  # bounds the pause at a hand-over to some tens of milliseconds
KEPT_HEADING_RAD = 0.25  # a filter can just start from it
LEVELLING_S = 1.0  # a second of gravity gives a dead reckoning its tilt
LOST_HEADING_RAD2 = 0.5**2  # beyond it, a sine is no longer its angle to 4%


class Cascade(Snapshot):
    interval: Interval | None = None
    """The last one, as a filter takes it. The smoother runs on these."""

    def __init__(self, force_mps2: Vector, settings: Settings) -> None:
        self.observers = AidedObserver(force_mps2, settings)
        self.filters: tuple[KalmanFilter, ...] = ()
        """The running filter; then its twin facing backward, until the data tell them apart."""
        self._supervisor, self._repeats = Supervisor(), RepeatCheck()
        self._learnt: Priors = {}
        """By the last filter, if it stopped through no fault of its own."""
        self._recent: tuple[tuple[float, Interval], ...] = ()
        """While no filter runs, what the next one will be run up on."""
        self._refused: dict[type, float] = {}
        """The kinds of aid whose last sample the filter left out, and its age when that began."""
        self._direction = Direction()

    def advance(
        self, steps: Sequence[Step], h_s: float, measurement: Measurement | None, settings: Settings
    ) -> Outcome:
        """Moves on by ``steps``, which last ``h_s``, and takes in the measurement made then."""
        observers = self.observers
        distrusted, poses = observers.integrity.distrusted, observers.poses

        # 1. A position that only repeats itself, while the rest says "moving", is left out.
        is_stale = measurement is not None and self._is_stale(measurement)
        measurement = None if is_stale else measurement

        # 2. The observers integrate the IMU, check the measurement and take it in.
        observers.observer.only_watches = observers.unaided.only_watches = bool(self.filters)
        observers.filter_agrees = (
            bool(self.filters)
            and self._supervisor.filter_agrees
            and type(measurement) not in self._refused
        )
        observed, interval = observers.advance(steps, h_s, measurement, settings)
        observed, self.interval = "frozen" if is_stale else observed, interval
        if not settings.use_filter:
            return observed
        if (
            observers.clock_s <= LEVELLING_S
            and not self.filters
            and (observers.is_dead_reckoning or not observers.has_position)
        ):
            # Dead reckoning counts from switch-on, even if its first sample comes a little later.
            self._keep(interval)
            return observed
        if not observers.has_position:
            return observed

        # 3. A filter starts once they know the heading, or have no use for one.
        if observers.poses != poses:
            self._stop()
        elif measurement is not None and measurement.refutes_filter:
            self.filters, self._recent, self._learnt = (), (), {}
        elif not self.filters:
            self._keep(interval)
        if not self.filters:
            if self._can_start:
                self._start()
            return observed

        # 4. The filter takes what they accepted.
        was_astray = self._is_astray
        filtered, *_ = [kalman.advance(interval, settings) for kalman in self.filters]
        observers.review(self.filters[0])

        # 5. They supervise it: it restarts if it believed a bad aid, or strays from the motion.
        if found_out := observers.integrity.distrusted - distrusted - {TRACK}:
            self._supervisor.forgive(found_out)
            witness = observers.witness()
            # A heading shows whether a bad bearing was believed. Nothing does for a bad speed.
            is_misled = isinstance(measurement, Aid) and measurement.is_body_velocity
            is_misled = is_misled or witness is None or self._miss_rad(witness) > witness.leeway_rad
            # A settled filter that refused the aid by itself has come to no harm.
            if is_misled and self._refused.get(type(measurement), 0.0) < SETTLED_S:
                self._restart(witness)
                return observed
        if isinstance(filtered, Innovation) and isinstance(observed, Innovation):
            if was_astray and filtered.verdict is Verdict.FOLLOW:
                self._lose_heading()
                return filtered
            self._choose_direction(interval.period_s, interval.period_s)
            self._supervise(observed, filtered, interval.period_s)
        elif isinstance(measurement, CovarianceInflation):
            if self.filters[0].heading_variance_rad2 > LOST_HEADING_RAD2:
                self._stop()
        elif interval.measurement is not None:
            self._note_refusal(type(measurement), is_refused=bool(filtered))
        if filtered and measurement and measurement.wheels and observers.is_slipping:
            return "slip"
        return filtered or observed

    def copy(self) -> "Cascade":
        twin = super().copy()
        twin.observers, twin._supervisor = self.observers.copy(), self._supervisor.copy()
        twin.filters = tuple([kalman.copy() for kalman in self.filters])
        return twin

    @property
    def best(self) -> KalmanFilter | Observer:
        return self.filters[0] if self.filters else self.observers.observer

    @property
    def is_settled(self) -> bool:
        """Whether a filter has run for a while, and the fixes and the motion bear it out."""
        if not self.filters or self.filters[0].age_s < SETTLED_S or self.filters[0].gate.rejected:
            return False
        witness = self.observers.witness()
        return witness is None or self._miss_rad(witness) < witness.leeway_rad

    @property
    def fix_scatter(self) -> float:
        """In the deviation that the fixes claim."""
        if self.filters:
            return math.sqrt(self.filters[0].noise.variances[WHITE])
        return math.sqrt(self.observers.unaided.fix_inflation)

    @property
    def restarts(self) -> int:
        return self._supervisor.restarts

    @property
    def has_failed(self) -> bool:
        """Lately, and with no aid to explain it."""
        return self._supervisor.is_uneasy(self.observers.clock_s)

    @property
    def keeps_failing(self) -> bool:
        """No attitude reconciles the IMU with the fixes for long."""
        return self._supervisor.has_given_up(self.observers.clock_s)

    def covariance(self) -> Array:
        if self.filters:
            covariance = self.filters[0].covariance(with_lever=not self.observers.lever_is_given)
        else:
            covariance = self.observers.observer.covariance()
        if self.observers.missing.accelerometer:
            covariance[:HEADING, :HEADING] += SLOPE_RAD**2 * np.eye(HEADING)
        if self._is_guessing or self.keeps_failing or self._is_astray:
            covariance[HEADING, HEADING] = UNKNOWN_HEADING_RAD2
        return covariance

    def _note_refusal(self, kind: type, is_refused: bool) -> None:
        if is_refused:
            self._refused = {kind: self.filters[0].age_s, **self._refused}
        elif kind in self._refused:
            self._refused = {other: s for other, s in self._refused.items() if other is not kind}

    def _is_stale(self, measurement: Measurement) -> bool:
        if measurement.repeats_within_m is None and not self._repeats:
            return False
        sd_mps = math.sqrt(self.best.covariance().diagonal()[INERTIAL.at[VELOCITY]].max())
        speeds = [
            (math.hypot(*self.best.motion.velocity_mps), sd_mps),
            self.observers.aided_speed(),
        ]
        self._repeats = self._repeats.copy()
        return self._repeats.is_stale(
            measurement, speeds, self.observers.period_s((RepeatCheck, measurement.kind))
        )

    @property
    def _can_start(self) -> bool:
        if not self.observers.is_dead_reckoning:
            return self.observers.observer.can_start_filter
        return sum(interval.duration_s for _, interval in self._recent) >= LEVELLING_S

    @property
    def _is_astray(self) -> bool:
        """Dead reckoning drifts from fixes that the IMU alone fits, so its heading is wrong."""
        observers = self.observers
        is_drifting = bool(self.filters) and self.filters[0].gate.is_drift
        has_speed = observers.reckoning.is_signed and observers.reckoning.is_active(
            observers.clock_s
        )
        return is_drifting and has_speed and not observers.unaided.gate.rejected

    def _lose_heading(self) -> None:
        self.filters, self._recent, self._learnt = (), (), {}
        self.observers.observer = self.observers.unaided
        self.observers.reckoning.forget()
        self._supervisor.count_restart(self.observers.clock_s)

    def _keep(self, interval: Interval) -> None:
        now_s = self.observers.clock_s
        recent = self._recent[-HEAD_START_INTERVALS:]
        self._recent = (*(p for p in recent if p[0] > now_s - HEAD_START_S), (now_s, interval))

    def _start(self) -> None:
        first = int(not self.observers.is_dead_reckoning)
        intervals = [interval for _, interval in self._recent[first:]]
        priors = {**self.observers.settings.priors, **self._learnt}
        self.filters = start_filters(self.observers, intervals, priors, self.restarts > 0)
        self._recent, self._direction = (), Direction.after_track(self.observers.reckoning.way_m)
        self._supervisor.begin()
        self._refused = {}
        self._choose_direction(0.0, sum(interval.duration_s for interval in intervals))

    def _stop(self) -> None:
        self._learnt = {}
        if self.filters and self.filters[0].age_s > SETTLED_S and not self.has_failed:
            self._learnt = self.filters[0].learnt()
            for observer in (self.observers.observer, self.observers.unaided):
                observer.gyro_bias_radps = self.filters[0].gyro_bias_radps
        self.filters, self._recent = (), ()

    def _restart(self, witness: ReferenceAttitude | None) -> None:
        """With no witness the filter's own heading and gyro bias are kept, but trusted less."""
        observers, kalman = self.observers, self.filters[0]
        self._learnt = {}
        if witness is None and kalman.age_s > SETTLED_S:
            self._learnt = {GYRO_BIAS.name: kalman.learnt()[GYRO_BIAS.name]}
        if witness is None:
            leeway_rad = min(
                KEPT_HEADING_RAD,
                HEADING_FLOOR_RAD + 3.0 * kalman.base_attitude_rad2()[HEADING] ** 0.5,
            )
            witness = ReferenceAttitude(kalman.motion.q, leeway_rad)
        observers.observer = observers.unaided
        observers.learnt_antenna_m = ZERO
        if witness.is_track or not observers.unaided.knows_heading:
            observers.aided().adopt(witness.q, witness.leeway_rad**2)
            observers.forget_direction(witness.is_signed)
        self._supervisor.count_restart(observers.clock_s)
        self._start()

    def _supervise(self, observed: Innovation, filtered: Innovation, h_s: float) -> None:
        observers, kalman = self.observers, self.filters[0]
        refuses = filtered.verdict is Verdict.REJECT and observed.verdict is Verdict.USE
        has_track = observers.reckoning.is_active(observers.clock_s)
        is_swallowed = filtered.verdict is Verdict.REJECT and not observers.unaided.gate.rejected
        if (refuses or is_swallowed) and has_track:
            observers.see_step(kalman.gate.is_step, is_sure=kalman.gate.rejected > 1)
        if observed.verdict is Verdict.USE:
            self._supervisor.compare(observers.unaided_miss_m, filtered, h_s)
        if (refuses and not kalman.gate.is_step) or kalman.noise.explain_nothing:
            self._supervisor.count_struggle(h_s, observers.clock_s)
        witness = observers.witness()
        if witness and self._supervisor.overrules(self._miss_rad(witness), witness, h_s, has_track):
            self._restart(witness)
        elif filtered.verdict is Verdict.FOLLOW and self.keeps_failing:
            self.filters = ()
        elif (
            filtered.verdict is not Verdict.REJECT
            and kalman.heading_variance_rad2 > LOST_HEADING_RAD2
        ):
            tilt_variance_rad2 = float(kalman.covariance().diagonal()[:HEADING].max())
            observers.observer.inherit(kalman.motion.q, tilt_variance_rad2, kalman.gyro_bias_radps)
            self._stop()

    def _miss_rad(self, witness: ReferenceAttitude) -> float:
        x, y, z = rot.log(rot.multiply(self.filters[0].motion.q, rot.inverse(witness.q)))
        return math.hypot(x, y, witness.miss_rad(z))

    def _choose_direction(self, driven_s: float, h_s: float) -> None:
        if len(self.filters) < 2:
            return
        (first, twin), forward_imu = self.filters, self.observers.settings.forward_imu
        self._direction = self._direction.after(first, twin, forward_imu, driven_s, h_s)
        if self._direction.odds < 0.0:
            self.filters, self._direction = (twin, first), self._direction.swapped()
        if self._direction.odds > direction.CERTAIN:
            self.filters = self.filters[:1]

    @property
    def _is_guessing(self) -> bool:
        """Whether it is still open if the track was driven forward."""
        if self.filters:
            return len(self.filters) > 1 and not self._direction.is_likely(
                self.filters[0], self.observers.unaided.knows_heading
            )
        return bool(self._recent) and self.observers.may_be_reversed
