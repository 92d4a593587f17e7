"""A fixed-wing aircraft. It points into the airflow, and its airspeed changes slowly:

    R_base^T (v - wind) = airspeed (1, sideslip, -angle of attack)

Each angle is a trim value plus a term for the measured specific force. That term is force /
airspeed² times a length, which grows with the wing loading.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...estimator.settings import FilterView
from ...estimator.states import Assignment, Block, Linearisation, State, column
from ...geometry import rotation as rot
from .aircraft import Aircraft, Airflow, ImuMeans, air_velocity, has_fixes, is_fast

AIRSPEED = Block("airspeed_mps", sd=30.0, walk_per_rts=0.5)  # It changes by 4 m/s in a minute.
# The trim angles include the IMU's mounting error. The throttle and the flaps change them.
SIDESLIP = Block("trim_sideslip_rad", sd=0.05, walk_per_rts=5e-4, nominal=0.0)
ATTACK = Block("trim_attack_rad", sd=0.1, walk_per_rts=1e-3, nominal=0.0)
# Each length is 2 mass / (air density x wing area x slope of the force coefficient). These are for
# a wing loading of 10 kg/m^2, and slopes of 5 and 0.5.
USUAL_LIFT_M, USUAL_SIDE_M = 3.0, 30.0
LIFT = Block("lift_length_m", sd=5.0, nominal=USUAL_LIFT_M)
SIDE = Block("side_force_length_m", sd=30.0, nominal=USUAL_SIDE_M)

GUST_SD_MPS = 0.7  # This is light turbulence.
# Empirical: the model leaves out the rudder, the slipstream and the turn rates.
ANGLE_SD_RAD = 0.05
ERROR_LIFE_S = 8.0  # Those errors last as long as a turn or a climb.
AIRSPEED_MEMORY_S = 30.0  # This covers a few turns or climbs.

STALL_MPS = 7.0  # Few aircraft that carry an autopilot fly more slowly.
CLIMB_MPS, BANK_RAD = 1.5, 0.25  # A runway's slope or a bump gives less than these.
MAX_RUN_S = 20.0  # Empirical: a take-off run is shorter than this.
NOSE_FIRST_COSINE = 0.7  # In a take-off run, the nose points within 45 degrees of the track.
TURN_MPS2, TURN_S = 1.0, 5.0  # This is a bank of 6 degrees, held for about a quarter of a circle.
# In a turn, the share of the force that is sideways is near 0 in flight and 1 on tyres.
SKID_SHARE = 0.6


@dataclass
class WingAirflow(Airflow):
    airspeed_variance: float
    """The variance about the recent mean. It is small in a cruise, and large in aerobatics."""

    def anchors(self, state: State) -> Sequence[Assignment]:
        airspeed_mps = air_velocity(state)[0][0]
        return (*super().anchors(state), Assignment(AIRSPEED, (airspeed_mps,), {}, AIRSPEED.sd**2))

    def linearise(self, state: State, h_s: float) -> Linearisation:
        (forward, left, up), derivatives = air_velocity(state)
        sideslip, attack = state.scalar(SIDESLIP), state.scalar(ATTACK)
        flying_mps = max(forward, STALL_MPS)
        _, side_per_s, lift_per_s = rot.scaled(self.imu.force_mps2, 1.0 / flying_mps)
        slip_mps = (USUAL_SIDE_M + state.scalar(SIDE)) * side_per_s
        sink_mps = (USUAL_LIFT_M + state.scalar(LIFT)) * lift_per_s
        residual = (
            state.scalar(AIRSPEED) - forward,
            sideslip * forward - slip_mps - left,
            -attack * forward - sink_mps - up,
        )
        fading = (forward > STALL_MPS) / flying_mps
        by_air = np.eye(3)
        by_air[1:, 0] = -sideslip - fading * slip_mps, attack - fading * sink_mps
        jacobian = {block: by_air.dot(part) for block, part in derivatives.items()}
        jacobian[AIRSPEED] = column(-1.0, 0.0, 0.0)
        jacobian[SIDESLIP] = column(0.0, -forward, 0.0)
        jacobian[SIDE] = column(0.0, side_per_s, 0.0)
        jacobian[ATTACK], jacobian[LIFT] = column(0.0, 0.0, forward), column(0.0, 0.0, lift_per_s)
        across = GUST_SD_MPS**2 + (ANGLE_SD_RAD * forward) ** 2
        variances = (across + self.airspeed_variance, across, across)
        return Linearisation(residual, jacobian, variances, ERROR_LIFE_S / h_s)


class FixedWing(Aircraft):
    name = "fixed_wing"
    cure = "Check that the base's x axis points along the nose, or set vehicle to the correct type."
    _run_s = _mean_airspeed_mps = _airspeed_variance = _skid_share = 0.0

    def airflow(self, imu: ImuMeans) -> WingAirflow:
        return WingAirflow(imu, self._airspeed_variance)

    def detect_flight(
        self, was_flying: bool, imu: ImuMeans, kalman: FilterView, state: State
    ) -> bool:
        q, velocity_mps, _ = state.motion
        is_running = has_fixes(kalman) and math.hypot(*velocity_mps) > STALL_MPS
        self._run_s = self._run_s + imu.duration_s if is_running else 0.0
        change_mps = air_velocity(state)[0][0] - self._mean_airspeed_mps
        share = min(imu.duration_s / AIRSPEED_MEMORY_S, 1.0)
        self._mean_airspeed_mps += share * change_mps
        self._airspeed_variance += share * (change_mps**2 - self._airspeed_variance)
        if was_flying:
            return is_fast(state)
        wing = rot.rotate(rot.multiply(q, state.chassis.q_imu_base), (0.0, 1.0, 0.0))
        is_aloft = abs(velocity_mps[2]) > CLIMB_MPS or abs(wing[2]) > BANK_RAD
        return is_running and (is_aloft or self._run_s > MAX_RUN_S)

    def detect_wrong_motion(self, imu: ImuMeans, state: State) -> bool:
        if not self._is_flying:
            q, velocity_mps, _ = state.motion
            nose = rot.rotate(rot.multiply(q, state.chassis.q_imu_base), rot.FORWARD)
            return rot.dot(nose, velocity_mps) < NOSE_FIRST_COSINE * math.hypot(*velocity_mps)
        turn_mps2 = imu.rate_radps[2] * air_velocity(state)[0][0]
        if abs(turn_mps2) > TURN_MPS2:
            share = min(max(imu.force_mps2[1] / turn_mps2, 0.0), 1.0)
            self._skid_share += (share - self._skid_share) * min(imu.duration_s / TURN_S, 1.0)
        return self._skid_share > SKID_SHARE
