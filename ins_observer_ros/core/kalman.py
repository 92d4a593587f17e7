"""An error-state Kalman filter: R = exp(attitude error) R^, and the other errors add."""

import math
from collections.abc import Sequence

import numpy as np

from . import noise as src
from . import rotation as rot
from .gate import Gate, Innovation, Verdict
from .measurements import Chassis, Position, Velocity
from .noise import NoiseLevels
from .rotation import ZERO, Array, Vector, add, skew, subtract
from .snapshot import Snapshot
from .strapdown import Motion, Step, integrate

ATTITUDE, VELOCITY, POSITION = slice(0, 3), slice(3, 6), slice(6, 9)
GYRO_BIAS, ACCEL_BIAS, WANDER = slice(9, 12), slice(12, 15), slice(15, 18)
FIX_LAG, VELOCITY_LAG, MAG_OFFSET, WHEEL_SCALE, SLIP_YAW, SLIP_PITCH, AXLE = range(18, 25)
LEVER = slice(25, 28)
GSCALE = slice(28, 31)
N = 31
T = dict(bg=0.02, ba=0.2, lag=0.02, vlag=0.1, mag=0.25, scale=0.05, slip=0.05, axle=0.7, lever=0.0, gscale=0.0,
         bgw=1e-4, baw=2e-3, tau=60.0, fej=1, learn=1, kg=0.0, ka=0.0, nhc=0.05, nhcv=0.005, wheel=0.03, magw=0.01, magn=0.1, yawq=1.0, upq=1.0, vel=1.0)
EYE = np.eye(N)


class KalmanFilter(Snapshot):
    def __init__(self, motion: Motion, covariance: Array, gyro_bias: Vector, gyro_bias_sd: float, fix_variance_m2: Vector) -> None:
        self.motion = motion
        self.x = np.zeros(N)
        self.x[GYRO_BIAS] = gyro_bias
        self.gyro_bias_radps, self.accel_bias_mps2 = gyro_bias, ZERO
        self.noise = NoiseLevels()
        self.pinned: tuple[float | None, float | None] = (None, None)
        self.gate = Gate()
        self.fix_variance_m2 = fix_variance_m2
        self.budget = np.zeros((src.SOURCES, N, N))
        sd = [0.0] * 9 + [gyro_bias_sd] * 3 + [T["ba"]] * 3 + [0.0] * 3 + [T[k] for k in ("lag", "vlag", "mag", "scale", "slip", "slip", "axle")] + [T["lever"]] * 3 + [T["gscale"]] * 3
        self.budget[src.OTHER] = np.diag(np.square(sd))
        self.budget[src.OTHER, :9, :9] = covariance
        self.sensitivity = np.zeros((src.SOURCES, N))
        self._uncorrected = motion
        self.rate_radps = ZERO
        self.acceleration_mps2 = ZERO
        self.since_fix_s = 0.0
        self.since_used_fix_s = 0.0
        self.log_likelihood = 0.0

    def copy(self) -> "KalmanFilter":
        twin = super().copy()
        twin.noise = self.noise.copy()
        return twin

    @property
    def heading_variance_rad2(self) -> float:
        return float(self.budget[:, 2, 2].sum())

    def covariance(self) -> Array:
        P = self.budget[:, :9, :9].sum(0)
        return P

    def propagate(self, steps: Sequence[Step], h: float, gravity: Vector, still: bool = False) -> None:
        before = self.motion
        if T["gscale"]:
            a, b, c = (1.0 - self.x[GSCALE]).tolist()
            steps = [(s[0], s[1] * a, s[2] * b, s[3] * c, s[4], s[5], s[6]) for s in steps]
        after = self.motion = integrate(before, steps, self.gyro_bias_radps, self.accel_bias_mps2, gravity)
        self.rate_radps = subtract(steps[-1][1:4], self.gyro_bias_radps)
        self.acceleration_mps2 = rot.scaled(subtract(after.velocity_mps, before.velocity_mps), 1.0 / h)
        start = self._uncorrected if T["fej"] else before
        self._uncorrected = after
        dv = add(subtract(after.velocity_mps, start.velocity_mps), gravity, -h)
        dp = add(add(subtract(after.position_m, start.position_m), start.velocity_mps, -h), gravity, -0.5 * h * h)
        turn = rot.log(rot.multiply(rot.inverse(before.q), after.q))
        R = rot.to_matrix(rot.multiply(before.q, rot.exp(rot.scaled(turn, 0.5))))
        F = EYE.copy()
        F[VELOCITY, ATTITUDE], F[POSITION, ATTITUDE] = -skew(dv), -skew(dp)
        F[6, 3] = F[7, 4] = F[8, 5] = h
        f = skew(add(self.acceleration_mps2, gravity, -1.0))
        G = np.vstack([np.eye(3), -f * (0.5 * h), -f * (h * h / 6)])
        if not still:
            F[:9, GYRO_BIAS] = -h * G @ R
            F[:9, GSCALE] = -(G @ R) * turn
        F[VELOCITY, ACCEL_BIAS], F[POSITION, ACCEL_BIAS] = -h * R, -0.5 * h * h * R
        kept = math.exp(-h / T["tau"])
        F[15, 15] = F[16, 16] = F[17, 17] = kept
        self.x = self.x.copy()
        self.x[WANDER] *= kept
        B = F @ self.budget @ F.T
        self.sensitivity = self.sensitivity @ F.T
        var = self.noise.variances
        gq, aq = self.imu_variances
        if not still:
            B[src.GYRO, :9, :9] += gq * h * (G * (1, 1, T["yawq"])) @ G.T
            B[src.OTHER, :9, :9] += T["kg"] ** 2 * rot.dot(turn, turn) / h * G @ G.T
        for i in range(3):
            a = aq * (T["upq"] if i == 2 else 1) * (1 + T["ka"] * rot.dot(self.acceleration_mps2, self.acceleration_mps2))
            B[src.ACCEL, 3 + i, 3 + i] += a * h
            B[src.ACCEL, 3 + i, 6 + i] += a * h * h / 2
            B[src.ACCEL, 6 + i, 3 + i] += a * h * h / 2
            B[src.ACCEL, 6 + i, 6 + i] += a * h**3 / 3
            s = src.WANDER_UP if i == 2 else src.WANDER
            B[s, 15 + i, 15 + i] += var[s] * self.fix_variance_m2[i] * (1 - kept * kept)
            B[src.OTHER, 9 + i, 9 + i] += T["bgw"] ** 2 * h
            B[src.OTHER, 12 + i, 12 + i] += T["baw"] ** 2 * h
        B[src.OTHER, MAG_OFFSET, MAG_OFFSET] += T["magw"] ** 2 * h
        self.budget = B
        self.since_fix_s += h
        self.since_used_fix_s += h

    @property
    def imu_variances(self) -> tuple[float, float]:
        g, a = self.pinned
        return (g * g if g else self.noise.variances[src.GYRO], a * a if a else self.noise.variances[src.ACCEL])

    def observe_position(self, fix: Position) -> Innovation:
        q, v, p = self.motion
        arm = rot.rotate(q, add(fix.lever_m, self.x[LEVER].tolist()))
        predicted = add(add(add(p, arm), self.x[WANDER].tolist()), v, -float(self.x[FIX_LAG]))
        e = subtract(fix.position_m, predicted)
        H = np.zeros((3, N))
        H[:, ATTITUDE] = -skew(arm)
        H[:, POSITION] = H[:, WANDER] = EYE[:3, :3]
        H[:, FIX_LAG] = rot.scaled(v, -1.0)
        H[:, LEVER] = rot.to_matrix(q)
        east, north, up = fix.variance_m2
        if up == math.inf:
            H[2], e, up = 0.0, (e[0], e[1], 0.0), self.fix_variance_m2[2]
        var = self.noise.variances
        noise = np.zeros((src.SOURCES, 3))
        noise[src.WHITE, :2] = var[src.WHITE] * east, var[src.WHITE] * north
        noise[src.WHITE_UP, 2] = var[src.WHITE_UP] * up
        u = _Update(self.budget, H, np.array(e), noise)
        verdict, self.gate = self.gate.judge(e, u.square / 3, self.since_fix_s)
        self.log_likelihood -= 0.5 * (min(u.square, 25.0) + np.linalg.slogdet(u.S)[1])
        if verdict is Verdict.USE:
            if T["learn"]:
                self._learn(u, self.since_fix_s)
            self._apply(u)
        elif verdict is Verdict.FOLLOW:
            self.budget = self.budget.copy()
            e2 = rot.dot(e, e)
            self.budget[src.OTHER, POSITION, POSITION] += 100 * e2 * np.eye(3)
            self.budget[src.OTHER, VELOCITY, VELOCITY] += e2 / self.since_used_fix_s**2 * np.eye(3)
            self._apply(_Update(self.budget, H, np.array(e), noise))
        if verdict is not Verdict.REJECT:
            self.fix_variance_m2, self.since_used_fix_s = (east, north, up), 0.0
        self.since_fix_s = 0.0
        return Innovation(e, tuple(u.S.diagonal().tolist()), verdict)

    def observe_velocity(self, m: Velocity) -> bool:
        q, v, _ = self.motion
        swing = rot.rotate(q, rot.cross(self.rate_radps, m.lever_m))
        e = subtract(m.velocity_mps, add(add(v, swing), self.acceleration_mps2, -float(self.x[VELOCITY_LAG])))
        H = np.zeros((3, N))
        H[:, ATTITUDE], H[:, VELOCITY], H[:, VELOCITY_LAG] = -skew(swing), EYE[:3, :3], rot.scaled(self.acceleration_mps2, -1.0)
        rows = 2 if m.variance_m2ps2[2] == math.inf else 3
        return self._aid(H[:rows], e[:rows], [T["vel"] * x for x in m.variance_m2ps2[:rows]])

    def observe_body_velocity(self, chassis: Chassis, speed: float | None, wheeled: bool, h: float) -> bool:
        q, v, _ = self.motion
        q_base_imu = rot.inverse(chassis.q_imu_base)
        R = rot.to_matrix(rot.multiply(q_base_imu, rot.inverse(q)))
        vx, vy, vz = (R @ v + rot.rotate(q_base_imu, rot.cross(self.rate_radps, chassis.lever_m))).tolist()
        wx, wy, wz = rot.rotate(q_base_imu, self.rate_radps)
        H = np.zeros((3, N))
        H[:, ATTITUDE], H[:, VELOCITY] = R @ skew(v), R
        scale, yaw, pitch, axle = self.x[[WHEEL_SCALE, SLIP_YAW, SLIP_PITCH, AXLE]].tolist()
        H[1] -= yaw * H[0]
        H[2] -= pitch * H[0]
        H[1, SLIP_YAW] = H[2, SLIP_PITCH] = -vx
        H[1, AXLE] = -wz
        e = [0.0, yaw * vx + axle * wz - vy, pitch * vx - vz]
        side = (T["nhc"] ** 2 + (T["nhcv"] * vx) ** 2) / h
        variances = [(T["wheel"] ** 2 + (0.002 * vx) ** 2) / h, side, side]
        if speed is not None:
            H[0, WHEEL_SCALE] = -speed
            e[0] = (1.0 + scale) * speed - vx
        rows = slice(0 if speed is not None else 1, 3 if wheeled else 1)
        return self._aid(H[rows], e[rows], variances[rows])

    def observe_bearing(self, direction_imu: Vector, yaw: float, variance: float, magnetic: bool) -> bool:
        x, y, z = rot.rotate(self.motion.q, direction_imu)
        level = x * x + y * y
        H = np.zeros((1, N))
        H[0, ATTITUDE] = -x * z / level, -y * z / level, 1.0
        e = yaw - math.atan2(y, x)
        if magnetic:
            H[0, MAG_OFFSET] = 1.0
            e -= float(self.x[MAG_OFFSET])
        return self._aid(H, [rot.wrap(e)], [variance])

    def observe_standstill(self, rate: Vector, rate_variance: float) -> None:
        H = np.vstack([EYE[VELOCITY], EYE[GYRO_BIAS]])
        e = rot.scaled(self.motion.velocity_mps, -1.0) + subtract(rate, self.gyro_bias_radps)
        self._aid(H, e, [1e-4] * 3 + [rate_variance] * 3, gated=False)

    def loosen(self, attitude_rad: float, velocity_mps: float) -> None:
        self.budget = self.budget.copy()
        self.budget[src.OTHER, :6, :6] += np.diag([attitude_rad**2] * 3 + [velocity_mps**2] * 3)

    def _aid(self, H: Array, e: Sequence[float], variances: Sequence[float], gated: bool = True) -> bool:
        noise = np.zeros((src.SOURCES, len(e)))
        noise[src.OTHER] = variances
        u = _Update(self.budget, H, np.array(e), noise)
        self.log_likelihood -= 0.5 * (min(u.square, 25.0) + np.linalg.slogdet(u.S)[1])
        if gated and u.square > 25.0:
            return False
        self._apply(u)
        return True

    def _learn(self, u: "_Update", h: float) -> None:
        Si = u.S_by_source[:-1]
        shift = self.sensitivity[:-1] @ u.H.T
        M = u.S_inv @ Si
        w = u.weighted * min(1.0, math.sqrt(16.0 / max(u.square, 1e-9)))
        score = shift @ w + 0.5 * (Si @ w @ w - M.trace(axis1=1, axis2=2))
        information = shift @ u.S_inv @ shift.T + 0.5 * np.einsum("iab,jba->ij", M, M)
        for i in (0, 1):
            if self.pinned[i]:
                score[i] = information[i] = information[:, i] = 0.0
        self.noise.learn(score, information, h)

    def _apply(self, u: "_Update") -> None:
        K = u.HP.sum(0).T @ u.S_inv
        A = EYE - K @ u.H
        self.sensitivity = self.sensitivity + u.weighted @ u.HP - (self.sensitivity @ u.H.T + u.S_by_source @ u.weighted) @ K.T
        self.budget = A @ self.budget @ A.T + (K * u.noise[:, None, :]) @ K.T
        dx = K @ u.residual
        d = dx.tolist()
        q, v, p = self.motion
        self.motion = Motion(rot.multiply(rot.exp(d[ATTITUDE]), q), add(v, d[VELOCITY]), add(p, d[POSITION]))
        self.x = self.x + dx
        x = self.x.tolist()
        self.gyro_bias_radps, self.accel_bias_mps2 = tuple(x[GYRO_BIAS]), tuple(x[ACCEL_BIAS])


class _Update:
    def __init__(self, budget: Array, H: Array, residual: Array, noise: Array) -> None:
        self.H, self.residual, self.noise = H, residual, noise
        self.HP = H @ budget
        m = len(residual)
        self.S_by_source = self.HP @ H.T + noise[:, :, None] * EYE[:m, :m]
        self.S = self.S_by_source.sum(0)
        self.S_inv = np.linalg.inv(self.S)
        self.weighted = self.S_inv @ residual
        self.square = float(residual @ self.weighted)
