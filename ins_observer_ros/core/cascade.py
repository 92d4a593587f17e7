"""The estimator: the observer finds the attitude, starts a Kalman filter and supervises it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import rotation as rot
from .aided import AidedObserver
from .gate import Innovation, Verdict
from .geodesy import STANDARD_GRAVITY_MPS2
from .kalman import T, KalmanFilter
from .magnetic import check_field
from .measurements import Bearing, Chassis, Field, Gap, Measurement, Pose, Position, Speed, Velocity
from .observer import UNKNOWN_HEADING_RAD2, Observer
from .paper_gains import PaperGains
from .rotation import FORWARD, UP, ZERO, Array, Vector
from .snapshot import Snapshot
from .standstill import Standstill
from .strapdown import Motion, Step, integrate

T.update(rewind=0.0, start=0.3, drop=0.5, hs=1.0, tilt=0.05)


class Settings(NamedTuple):
    use_filter: bool
    paper_gains: PaperGains | None
    chassis: Chassis | None
    wheeled: bool
    standstill: bool
    gyro_noise: float | None
    accel_noise: float | None


Outcome = Innovation | str | None


class Cascade(Snapshot):
    def __init__(self, force_mps2: Vector, settings: Settings) -> None:
        level = Motion(rot.exp(rot.between(force_mps2, UP)), ZERO, ZERO)
        self.finder = AidedObserver(Observer(level, settings.paper_gains))
        self.filters: tuple[KalmanFilter, ...] = ()
        self.standstill = Standstill()
        self.gravity_mps2: Vector = (0.0, 0.0, -STANDARD_GRAVITY_MPS2)
        self.has_position = False
        self.restarts = 0
        self.clock_s = 0.0
        self.heard_s: dict[type, float] = {}
        self.rate_radps = ZERO
        self.usual_field_tesla: float | None = None
        self.recent: tuple = ()
        self.misfit = (0.0, 0.0)
        self.forward_m = 0.0
        self.gyro_bias_sd = T["bg"]

    def copy(self) -> "Cascade":
        twin = super().copy()
        twin.finder = self.finder.copy()
        twin.standstill = self.standstill.copy()
        twin.filters = tuple([f.copy() for f in self.filters])
        return twin

    @property
    def best(self) -> KalmanFilter | Observer:
        return self.filters[0] if self.filters else self.finder.observer

    def _since(self, key, longest=1.0) -> float:
        h = self.clock_s - self.heard_s.get(key, -math.inf)
        self.heard_s = {**self.heard_s, key: self.clock_s}
        return min(max(h, 1e-3), longest)

    def advance(self, steps: Sequence[Step], h_s: float, m: Measurement | None, settings: Settings) -> Outcome:
        finder = self.finder
        self.clock_s += h_s
        acts = []
        if steps:
            self.rate_radps = rot.subtract(steps[-1][1:4], finder.observer.gyro_bias_radps)
            still = False
            if settings.standstill:
                self.standstill.feel(steps, h_s, self.best.gyro_bias_radps)
                still = self.standstill.holds
            if still:
                bias = self.standstill.mean_rate_radps
                finder.propagate([(s[0], *bias, *s[4:]) for s in steps], h_s, self.gravity_mps2)
                finder.hold_still(bias, h_s)
                self.gyro_bias_sd = 0.002
                rate = self.standstill.rate_radps
                def hold(f):
                    f.propagate([(s[0], *f.gyro_bias_radps, *s[4:]) for s in steps], h_s, self.gravity_mps2, True)
                    f.observe_standstill(rate, f.imu_variances[0] / h_s)
                acts.append(hold)
            else:
                finder.propagate(steps, h_s, self.gravity_mps2)
                acts.append(lambda f, g=self.gravity_mps2: f.propagate(steps, h_s, g))
        revocations = finder.revocations
        outcome: Outcome = None
        chassis = settings.chassis
        if not self.has_position and not isinstance(m, Position | Pose):
            if steps:
                finder.observer.observe_velocity(ZERO, ZERO, 1.0 / h_s)
            return "no_fix"
        if isinstance(m, Position):
            if not self.has_position:
                self._begin(settings)
                finder = self.finder
            self.gravity_mps2 = m.gravity_mps2
            h = self._since(Position)
            outcome = finder.observe_position(m)
            if settings.standstill and outcome.verdict is Verdict.USE:
                self.standstill.see_position(m.position_m, m.variance_m2[0] * finder.referee.gate.excess)
            if settings.wheeled and chassis:
                finder.observe_course(chassis, outcome.verdict, h)
            acts.append(lambda f: f.observe_position(m))
        elif isinstance(m, Velocity):
            if finder.observe_velocity(m, self.rate_radps, self._since(Velocity)):
                self.standstill.see_speed(math.hypot(*m.velocity_mps[:2]), m.variance_m2ps2[0] ** 0.5)
                acts.append(lambda f: f.observe_velocity(m))
            else:
                outcome = "contradicted"
        elif isinstance(m, Speed):
            h = self._since(Speed, 0.2)
            if chassis is None:
                outcome = "mounting"
            elif finder.observe_speed(m, chassis, self.rate_radps, h):
                self.standstill.see_speed(m.speed_mps, 0.005)
                self._since(Chassis)
                self._since("signed")
                acts.append(lambda f: f.observe_body_velocity(chassis, m.speed_mps, settings.wheeled, h))
            else:
                outcome = "contradicted"
        elif isinstance(m, Bearing):
            if finder.observe_bearing("heading", m, self._since(Bearing)):
                self._since("signed")
                acts.append(lambda f: f.observe_bearing(m.direction_imu, m.yaw_rad, m.variance_rad2, False))
            else:
                outcome = "contradicted"
        elif isinstance(m, Field):
            h = self._since(Field)
            field = rot.rotate(self.best.motion.q, m.field_imu_tesla)
            good, self.usual_field_tesla = check_field(field, m.expected_dip_rad, self.usual_field_tesla, h)
            steep = rot.dot(field, field) / (field[0] ** 2 + field[1] ** 2 + 1e-30)
            variance = 0.15**2 + steep * finder.observer.tilt_variance_rad2
            if not good:
                outcome = "disturbed"
            elif finder.observe_bearing("mag", Bearing(m.field_imu_tesla, m.north_yaw_rad, variance), h):
                self._since("signed")
                acts.append(lambda f: f.observe_bearing(m.field_imu_tesla, m.north_yaw_rad, T["magn"] ** 2 * steep / h, True))
            else:
                outcome = "contradicted"
        elif isinstance(m, Gap):
            d = m.duration_s
            acts.append(lambda f: f.loosen(0.3 * d * d, 2.0 * d * d))
        elif isinstance(m, Pose):
            self._begin(settings)
            o = self.finder.observer
            o.motion = o.motion._replace(q=m.q)
            o.move_to(m.position_m, m.variance_m2)
            o.heading_variance_rad2 = m.heading_variance_rad2
            o.since_fix_s = o.since_used_fix_s = 0.0
            self.filters = ()
            self._since("signed")
        if settings.wheeled and chassis and finder._trusts("wheeled") and self.clock_s - self.heard_s.get(Chassis, -1.0) >= 0.15:
            hc = self._since(Chassis, 0.3)
            acts.insert(0 if not steps else 1, lambda f: f.observe_body_velocity(chassis, None, True, hc))
        if not settings.use_filter:
            return outcome
        for f in reversed(self.filters):
            f.pinned = (settings.gyro_noise, settings.accel_noise)
            for act in acts:
                result = act(f)
        if not self.filters:
            self.recent = (*(r for r in self.recent if r[0] > self.clock_s - 8.0), (self.clock_s, steps, h_s, acts))
            if self.finder.observer.heading_variance_rad2 < T["start"] ** 2:
                self._start(settings)
        elif finder.revocations != revocations and finder.referee.knows_heading:
            self._start(settings)
            self.restarts += 1
        elif isinstance(m, Position):
            self._supervise(outcome, result, h, settings)
            outcome = result
        return outcome

    def _begin(self, settings):
        old = self.finder.observer
        new = Observer(old.motion, settings.paper_gains)
        new.gyro_bias_radps = old.gyro_bias_radps
        self.finder = AidedObserver(new)
        self.has_position = True

    def _start(self, settings: Settings) -> None:
        o = self.finder.observer
        ambiguous = settings.wheeled and not self.finder.referee.knows_heading and self.clock_s - self.heard_s.get("signed", -99) > 2.0
        rewind = 8.0 if ambiguous else T["rewind"]
        recent = [r for r in self.recent if r[0] > self.clock_s - rewind][1:]
        back = [(-s[0], *s[1:]) for r in reversed(recent) for s in reversed(r[1])]
        q, v, p = integrate(o.motion, back, o.gyro_bias_radps, ZERO, self.gravity_mps2)
        span = sum(r[2] for r in recent)
        P = o.covariance()
        P[2, 2] *= T["hs"] ** 2
        P[0, 0] = P[1, 1] = o.tilt_variance_rad2 + T["tilt"] ** 2
        if recent:
            P[3:6, 3:6] += np.eye(3) * (1.0 * span) ** 2
            P[6:, 6:] += np.eye(3) * (1.0 * span**2) ** 2
        filters = []
        for turn in (0.0, math.pi)[: 1 + ambiguous]:
            f = KalmanFilter(Motion(rot.multiply(rot.exp((0, 0, turn)), q), v, p), P, o.gyro_bias_radps, self.gyro_bias_sd, o.fix_variance_m2)
            f.pinned = (settings.gyro_noise, settings.accel_noise)
            for r in recent:
                for act in r[3]:
                    act(f)
            filters.append(f)
        self.filters, self.recent, self.misfit, self.forward_m = tuple(filters), (), (0.0, 0.0), 0.0

    @property
    def log_odds(self) -> float:
        if len(self.filters) < 2:
            return math.inf
        a, b = self.filters
        return a.log_likelihood - b.log_likelihood + max(-4.0, min(4.0, 0.4 * self.forward_m))

    def _supervise(self, theirs: Innovation, ours: Innovation, h: float, settings: Settings) -> None:
        f, o = self.filters[0], self.finder.observer
        if settings.wheeled and settings.chassis:
            speed = rot.dot(f.motion.velocity_mps, rot.rotate(f.motion.q, rot.rotate(settings.chassis.q_imu_base, FORWARD)))
            self.forward_m = max(-10.0, min(10.0, self.forward_m + speed * h))
            if len(self.filters) == 2:
                if self.log_odds < 0.0:
                    self.filters, self.forward_m = self.filters[::-1], -self.forward_m
                elif self.log_odds > 20.0:
                    self.filters = self.filters[:1]
        if theirs.verdict is Verdict.USE:
            share = min(1.0, h / 1.0)
            self.misfit = tuple(a + (math.hypot(*i.residual_m[:2]) - a) * share for a, i in zip(self.misfit, (theirs, ours)))
        judge = self.finder.referee if self.finder.referee.knows_heading else o
        apart = math.hypot(*rot.log(rot.multiply(f.motion.q, rot.inverse(judge.motion.q))))
        if judge.knows_heading and apart > 0.2 + 2.5 * judge.heading_variance_rad2**0.5 and self.misfit[1] > 1.3 * self.misfit[0]:
            if judge is not o:
                self.finder.observer = judge
            self._start(settings)
            self.restarts += 1
        elif ours.verdict is Verdict.USE and f.heading_variance_rad2 > T["drop"] ** 2:
            if not o.knows_heading:
                error = rot.log(rot.multiply(f.motion.q, rot.inverse(o.motion.q)))
                o.turn(rot.exp((0.0, 0.0, error[2])))
            self.filters = ()

    def covariance(self) -> Array:
        P = self.best.covariance()
        if self.log_odds < 3.0:
            P[2, 2] = UNKNOWN_HEADING_RAD2
        return P
