"""A multirotor. Its thrust is along its z axis, so the x and y accelerometers measure its drag:

    force_xy = -(rotor drag + body drag |u|) u_xy + thrust tilt force_z

Here u = R_base^T (v - wind). For the rotor drag, see Leishman, Macdonald, Beard and McLain,
"Quadrotors and accelerometers: state estimation with an improved dynamic model", 2014.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...estimator.interval import Interval
from ...estimator.measurements import Conditions
from ...estimator.settings import FilterView
from ...estimator.states import INERTIAL, POSITION, UP, Block, Linearisation, State, column
from ...geometry import rotation as rot
from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from .aircraft import GUST_LIFE_S, Aircraft, Airflow, ImuMeans, air_velocity, has_fixes, is_fast

USUAL_DRAG_PER_S, MIN_DRAG_PER_S = 0.25, 0.04  # Multirotors have 0.1 to 0.6.
ROTOR_DRAG = Block("rotor_drag_per_s", sd=0.12, walk_per_rts=5e-4, nominal=USUAL_DRAG_PER_S)
# This is a drag area of 0.02 m^2 per kg.
BODY_DRAG = Block("body_drag_per_m", sd=0.01, nominal=0.0)
# This includes the IMU's mounting error and the accelerometer's bias. A payload or a weak motor
# changes it.
THRUST_TILT = Block("thrust_tilt_rad", 2, sd=0.1, walk_per_rts=2e-4, nominal=0.0)

FORCE_SD_MPS2 = 0.2  # This allows for vibration, and for gusts of 0.5 m/s.
FORCE_SD_PER_MPS = 0.05  # This is a fifth of the drag, for turbulence and the errors of the model.

RESPONSE_MEMORY_S = 2.0  # This is the length of a manoeuvre.
MIN_TILTING_RADPS = 0.1  # Empirical: at a lower rate, vibration hides the change of the force.
# Empirical. The accelerometers measure almost none of a tilt in flight, and all of it in the hand.
RESPONSE_SHARE = 0.6
JOLT_MPS3 = 3.0  # A walking person's steps cause this jerk. Drag causes it only at high speed.

STILL_RADPS, STILL_S = 0.015, 0.6  # Empirical: in flight, only a hover in calm air is this still.
# Empirical: a hover vibrates at least half as much as fast flight, so less means stopped motors.
STOPPED_SHARE, VIBRATION_MEMORY_S = 0.3, 10.0
CLIMB_MPS = 0.8  # This is twice as fast as a person climbs stairs.
DESCENT_MPS, LANDING_S = 0.1, 5.0  # Autopilots land at 0.3 to 0.7 m/s, and then stay still.
FIELD_M = 3.0  # Empirical: by the fixes, a landing site is within this height of the take-off site.
_HEIGHT = INERTIAL.indices(POSITION)[UP]


def drag_per_s(state: State, airspeed_mps: float) -> float:
    return USUAL_DRAG_PER_S + state.scalar(ROTOR_DRAG) + state.scalar(BODY_DRAG) * airspeed_mps


@dataclass
class Drag(Airflow):
    def linearise(self, state: State, h_s: float) -> Linearisation:
        (x, y, z), derivatives = air_velocity(state)
        force_x, force_y, force_z = self.imu.force_mps2
        airspeed_mps, body = math.hypot(x, y, z) + rot.TINY, state.scalar(BODY_DRAG)
        drag = drag_per_s(state, airspeed_mps)
        tilt_x, tilt_y = state.vector(THRUST_TILT)
        residual = (force_x + drag * x - tilt_x * force_z, force_y + drag * y - tilt_y * force_z)
        by_air = -drag * np.eye(2, 3) - (body / airspeed_mps) * column(x, y) * (x, y, z)
        jacobian = {block: by_air.dot(part) for block, part in derivatives.items()}
        jacobian[ROTOR_DRAG] = column(-x, -y)
        jacobian[BODY_DRAG] = airspeed_mps * jacobian[ROTOR_DRAG]
        jacobian[THRUST_TILT] = force_z * np.eye(2)
        variance = FORCE_SD_MPS2**2 + (FORCE_SD_PER_MPS * airspeed_mps) ** 2
        return Linearisation(residual, jacobian, (variance, variance), GUST_LIFE_S / h_s)


class TiltResponse(NamedTuple):
    """Tells free flight from being held: only on a held body do the accelerometers measure a tilt.

    The fields are moving averages of products of the horizontal force's rate of change, as measured
    and as predicted for a held body.
    """

    last: ImuMeans | None = None
    measured_square: float = 0.0
    held_square: float = 0.0
    product: float = 0.0

    def after(self, imu: ImuMeans) -> "TiltResponse":
        if self.last is None:
            return TiltResponse(imu)
        h_s = 0.5 * (imu.duration_s + self.last.duration_s)
        x, y, _ = rot.scaled(rot.subtract(imu.force_mps2, self.last.force_mps2), 1.0 / h_s)
        rate_radps = rot.scaled(rot.add(imu.rate_radps, self.last.rate_radps), 0.5)
        u, v, _ = rot.cross(imu.force_mps2, rate_radps)
        share = min(h_s / RESPONSE_MEMORY_S, 1.0)
        pairs = zip(self[1:], (x * x + y * y, u * u + v * v, x * u + y * v), strict=True)
        return TiltResponse(imu, *(old + (new - old) * share for old, new in pairs))

    @property
    def is_free(self) -> bool:
        return self._tilts and self.measured_square < RESPONSE_SHARE**2 * self.held_square

    @property
    def is_held(self) -> bool:
        """This is also true in a hover that holds its position in gusts."""
        return self._tilts and self.product > RESPONSE_SHARE * self.held_square

    @property
    def is_jolted(self) -> bool:
        return self.measured_square > max(self.held_square, JOLT_MPS3**2)

    @property
    def _tilts(self) -> bool:
        return self.held_square > (STANDARD_GRAVITY_MPS2 * MIN_TILTING_RADPS) ** 2


class Multirotor(Aircraft):
    name = "multirotor"
    cure = (
        "Check that the base's z axis points along the thrust, or set vehicle to the correct type."
    )
    _response = TiltResponse()
    _still_s = _vibration_mps2 = _climb_mps = 0.0
    _ground_m = _since_descent_s = math.inf

    def airflow(self, imu: ImuMeans) -> Drag:
        return Drag(imu)

    def detect_flight(
        self, was_flying: bool, imu: ImuMeans, kalman: FilterView, state: State
    ) -> bool:
        self._update_flight_indicators(imu, state.motion.velocity_mps[UP])
        if is_fast(state) and (was_flying or has_fixes(kalman)):
            return was_flying or imu.force_mps2[UP] > math.hypot(*imu.force_mps2[:UP])
        response, is_still = self._response, self._still_s > STILL_S
        if not was_flying:
            is_climbing = has_fixes(kalman) and self._climb_mps > CLIMB_MPS
            return (response.is_free or is_climbing) and not response.is_jolted
        if is_still and imu.vibration_mps2 < STOPPED_SHARE * self._vibration_mps2:
            return False
        if response.is_jolted or (
            self._since_descent_s < LANDING_S and (is_still or response.is_held)
        ):
            sd_m = math.sqrt(kalman.covariance()[_HEIGHT, _HEIGHT])
            return state.motion.position_m[UP] - 2.0 * sd_m > self._ground_m + FIELD_M
        return True

    def reset_flight_detection(self) -> None:
        self._response, self._climb_mps = TiltResponse(), 0.0

    def detect_wrong_motion(self, imu: ImuMeans, state: State) -> bool:
        return drag_per_s(state, math.hypot(*air_velocity(state)[0])) < MIN_DRAG_PER_S

    def constrain(self, interval: Interval, conditions: Conditions, is_excluded: bool) -> Interval:
        if conditions.fix_sd_m < math.inf and not self._is_flying:
            self._ground_m = min(self._ground_m, conditions.motion.position_m[UP])
        return super().constrain(interval, conditions, is_excluded)

    def _update_flight_indicators(self, imu: ImuMeans, climb_mps: float) -> None:
        h_s, self._response = imu.duration_s, self._response.after(imu)
        is_still = math.hypot(*imu.rate_radps) < STILL_RADPS
        self._still_s = self._still_s + h_s if is_still else 0.0
        # Without fixes the climb rate drifts, so the end of a descent is detected instead.
        has_stopped_descending = self._climb_mps < min(climb_mps, 0.0) - DESCENT_MPS
        self._since_descent_s = 0.0 if has_stopped_descending else self._since_descent_s + h_s
        self._climb_mps += (climb_mps - self._climb_mps) * min(h_s / RESPONSE_MEMORY_S, 1.0)
        change_mps2 = imu.vibration_mps2 - self._vibration_mps2
        self._vibration_mps2 += change_mps2 * min(h_s / VIBRATION_MEMORY_S, 1.0)
