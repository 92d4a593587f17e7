"""The simulated sensors: their mounting, their error models and their samples."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..geometry.rotation import FORWARD, ZERO, Array, Vector, from_rpy, wrap
from ..geometry.static_tree import StaticTransform
from ..sensors import Reading
from ..sensors.barometer import AirPressure
from ..sensors.gnss import GnssFix
from ..sensors.heading import Heading
from ..sensors.imu import ImuSample
from ..sensors.magnetometer import MagneticField
from ..sensors.odometry import OdometryPose, SecondOdometryPose
from ..sensors.position import PositionFix
from ..sensors.velocity import GnssVelocity
from ..sensors.wheel import WheelSpeed
from .columns import about, inverse, multiply, rotate
from .world import World

BASE_FRAME, IMU_FRAME, ANTENNA_FRAME = "base_link", "imu_link", "gnss_link"
CAMERA_FRAME = "camera_link"
_EQUATOR_FIELD_TESLA = 30e-6  # the Earth's dipole field at the equator
_SEA_LEVEL_PA = 102_000.0  # an ordinary pressure that differs from the standard 101,325 Pa
_SCALE_HEIGHT_M = 8434.0  # R T / g for dry air at 15 degrees C
_LEAST_REPORTED_SD = 0.01  # above zero, because a standard deviation of zero means "not reported"


@dataclass(frozen=True)
class Rig:
    """Which sensors the vehicle has, their rates, and where they are mounted on the base."""

    imu_rate_hz: float = 100.0
    fix_rate_hz: float = 5.0
    """The GNSS velocity and the heading come at this rate too."""
    aid_rate_hz: float = 20.0
    """The rate of all other aids."""
    aids: tuple[str, ...] = ()
    """Keys of ``SIMULATED_AIDS``."""
    imu_rpy_rad: Vector = ZERO
    imu_offset_m: Vector = ZERO
    antenna_offset_m: Vector = ZERO
    camera_rpy_rad: Vector = ZERO
    camera_offset_m: Vector = ZERO
    """The camera is the frame whose pose the odometry reports."""
    is_holonomic: bool = False
    """Whether the wheels report a sideways speed."""


@dataclass(frozen=True)
class SensorErrors:
    """The defaults are typical of a MEMS IMU and a GNSS receiver without corrections.

    Standard deviations are per axis.
    """

    gyro_noise_radps_rthz: float = 3e-4
    accel_noise_mps2_rthz: float = 3e-3
    gyro_bias_radps: float | Vector = 0.005
    """A vector is the constant bias in the IMU's frame. A number is the standard deviation with
    which that bias is drawn. The same holds for the accelerometer.
    """
    accel_bias_mps2: float | Vector = 0.05
    fix_sd_m: float = 1.0
    fix_wander_m: float = 0.0
    """The standard deviation of an added fix error with correlation time ``fix_wander_s``."""
    fix_wander_s: float = 30.0
    reported_sd_m: float | None = None
    """The standard deviation that the fixes report. With None they report the true one."""
    delay_s: float = 0.0
    """The time from the measurement of a fix or GNSS velocity to its stamp."""
    lateness_s: float = 0.0
    """The time from the stamp of a fix or GNSS velocity to its arrival."""
    outages_s: tuple[tuple[float, float], ...] = ()
    """The start and end of each GNSS outage."""
    velocity_sd_mps: float = 0.1
    wheel_sd_mps: float = 0.02
    wheel_scale: float = 1.0
    """The reported speed divided by the true speed."""
    heading_sd_rad: float = 0.02
    mag_sd_tesla: float = 3e-7
    declination_rad: float = 0.0
    baro_sd_m: float = 0.2
    baro_drift_mps: float = 0.003
    """The drift of the barometric height as the weather changes."""
    wheel_turn_sd_radps: float | None = None
    """If given, the wheels report a yaw rate too."""
    wheel_turn_scale: float = 1.0
    odometry_sd_m: float = 0.005
    odometry_sd_rad: float = 0.002
    odometry_drift_m_rtm: float = 0.02
    odometry_drift_rad_rtm: float = 0.002
    odometry_scale: float = 1.0


PERFECT = SensorErrors(
    gyro_noise_radps_rthz=0.0,
    accel_noise_mps2_rthz=0.0,
    gyro_bias_radps=0.0,
    accel_bias_mps2=0.0,
    fix_sd_m=0.0,
    velocity_sd_mps=0.0,
    wheel_sd_mps=0.0,
    heading_sd_rad=0.0,
    mag_sd_tesla=0.0,
    baro_sd_m=0.0,
    baro_drift_mps=0.0,
    odometry_sd_m=0.0,
    odometry_sd_rad=0.0,
    odometry_drift_m_rtm=0.0,
    odometry_drift_rad_rtm=0.0,
)


class SensorSimulator:
    """Makes the samples of every sensor.

    Each sensor has its own random stream, so adding a sensor does not change the others' noise.
    """

    def __init__(
        self, world: World, rig: Rig, errors: SensorErrors, seed: int, start_ns: int
    ) -> None:
        self._world, self._rig, self._errors = world, rig, errors
        self._seed, self._start_ns = seed, start_ns
        self._q_base_imu = from_rpy(*rig.imu_rpy_rad)
        self.gyro_bias_radps = self._bias("gyro bias", errors.gyro_bias_radps)
        self.accel_bias_mps2 = self._bias("accel bias", errors.accel_bias_mps2)

    @property
    def parameters(self) -> dict[str, object]:
        """The navigator's parameters that match these sensors."""
        errors = self._errors
        known: dict[str, object] = {
            "gnss.delay": errors.delay_s,
            "mag.declination": errors.declination_rad,
        }
        return known | ({"mag.use_model": False} if "mag" in self._rig.aids else {})

    def transforms(self) -> list[StaticTransform]:
        rig = self._rig
        camera = (BASE_FRAME, CAMERA_FRAME, rig.camera_offset_m, from_rpy(*rig.camera_rpy_rad))
        has_camera = any(aid.startswith("odometry") for aid in rig.aids)
        return [
            StaticTransform(BASE_FRAME, IMU_FRAME, rig.imu_offset_m, self._q_base_imu),
            StaticTransform(BASE_FRAME, ANTENNA_FRAME, rig.antenna_offset_m, from_rpy(*ZERO)),
            *[StaticTransform(*camera)] * has_camera,
        ]

    def imu(self, t_s: Array, position_m: Array) -> list[ImuSample]:
        world, errors, root_hz = self._world, self._errors, math.sqrt(self._rig.imu_rate_hz)
        gyro = rotate(inverse(self._q_base_imu), world.rate_base_radps(t_s))
        gyro += self._noise("gyro", errors.gyro_noise_radps_rthz * root_hz, t_s)
        force = world.acceleration_mps2(t_s, self._rig.imu_offset_m)
        accel = self._in_imu_frame(force - world.gravity_mps2(position_m), t_s)
        accel += self._noise("accel", errors.accel_noise_mps2_rthz * root_hz, t_s)
        rates = _vectors(gyro + np.array(self.gyro_bias_radps)[:, None])
        forces = _vectors(accel + np.array(self.accel_bias_mps2)[:, None])
        return [
            ImuSample(stamp_ns, rate, force, IMU_FRAME, stamp_ns)
            for stamp_ns, rate, force in zip(self.stamps_ns(t_s), rates, forces, strict=True)
        ]

    def fixes(self, t_s: Array) -> list[GnssFix] | list[PositionFix]:
        world, errors = self._world, self._errors
        position_m = world.position_m(t_s, self._rig.antenna_offset_m)
        position_m += self._noise("fix", errors.fix_sd_m, t_s) + self._wander_m(t_s)
        sd_m = errors.reported_sd_m
        if sd_m is None:
            sd_m = max(math.hypot(errors.fix_sd_m, errors.fix_wander_m), _LEAST_REPORTED_SD)
        sd = (sd_m, sd_m, sd_m)
        if world.map_frame is None:
            return [
                PositionFix(stamp_ns, point, sd, ANTENNA_FRAME, arrival_ns)
                for stamp_ns, point, arrival_ns in self._gnss_measurements(t_s, position_m)
            ]
        geodetic = world.map_frame.to_geodetic_rows(position_m.T).T
        return [
            GnssFix(stamp_ns, *place, sd, 0, ANTENNA_FRAME, arrival_ns)
            for stamp_ns, place, arrival_ns in self._gnss_measurements(t_s, geodetic)
        ]

    def velocities(self, t_s: Array) -> list[GnssVelocity]:
        velocity = self._in_enu(self._world.velocity_mps(t_s, self._rig.antenna_offset_m), t_s)
        velocity += self._noise("velocity", self._errors.velocity_sd_mps, t_s)
        sd = max(self._errors.velocity_sd_mps, _LEAST_REPORTED_SD)
        return [
            GnssVelocity(stamp_ns, value, (sd, sd, sd), arrival_ns)
            for stamp_ns, value, arrival_ns in self._gnss_measurements(t_s, velocity)
        ]

    def wheel_speeds(self, t_s: Array) -> list[WheelSpeed]:
        q_base_map = inverse(self._world.q_map_base(t_s))
        true_mps, left_mps, _ = rotate(q_base_map, self._world.velocity_mps(t_s))
        # An encoder at rest reads exactly zero, without noise.
        noise_mps = self._noise("wheel", self._errors.wheel_sd_mps, t_s)[0] * (abs(true_mps) > 1e-9)
        speeds_mps = (self._errors.wheel_scale * true_mps + noise_mps).tolist()
        rates_radps: list[Any] = [None] * len(t_s)
        if (sd_radps := self._errors.wheel_turn_sd_radps) is not None:
            rate_radps = self._errors.wheel_turn_scale * self._world.rate_base_radps(t_s)[2]
            is_rolling = np.hypot(true_mps, left_mps) + np.abs(rate_radps) > 1e-9
            rates_radps = (rate_radps + self._noise("turn", sd_radps, t_s)[0] * is_rolling).tolist()
        lefts_mps: list[Any] = [None] * len(t_s)
        if self._rig.is_holonomic:
            lefts_mps = (self._errors.wheel_scale * left_mps).tolist()
        rows = zip(self.stamps_ns(t_s), speeds_mps, rates_radps, lefts_mps, strict=True)
        return [WheelSpeed(t, speed_mps, t, rate, "", left) for t, speed_mps, rate, left in rows]

    def odometry(self, t_s: Array, kind: type[OdometryPose] = OdometryPose) -> list[OdometryPose]:
        """Poses relative to the camera's first pose. Position and heading drift with distance."""
        errors, name = self._errors, kind.__name__
        position_m = self._world.position_m(t_s, self._rig.camera_offset_m)
        q = multiply(self._world.q_map_base(t_s), from_rpy(*self._rig.camera_rpy_rad))
        steps_m = np.diff(position_m, prepend=position_m[:, :1])
        root_m = np.sqrt(np.linalg.norm(steps_m, axis=0))
        turns_rad = root_m * self._noise(f"{name} turn", errors.odometry_drift_rad_rtm, t_s)[0]
        q_odometry_map = multiply(inverse(q[:, :1]), about(2, np.cumsum(turns_rad)))
        steps_m += root_m * self._noise(f"{name} drift", errors.odometry_drift_m_rtm, t_s)
        position_m = np.cumsum(errors.odometry_scale * rotate(q_odometry_map, steps_m), axis=1)
        position_m += self._noise(f"{name} jitter", errors.odometry_sd_m, t_s)
        q_noise = np.vstack(
            [self._noise(f"{name} shake", 0.5 * errors.odometry_sd_rad, t_s), 1 + 0 * t_s]
        )
        turns: Any = _vectors(
            multiply(multiply(q_odometry_map, q), q_noise / np.linalg.norm(q_noise, axis=0))
        )
        rows = zip(self.stamps_ns(t_s), _vectors(position_m), turns, strict=True)
        return [kind(t, place_m, turn, CAMERA_FRAME, t) for t, place_m, turn in rows]

    def headings(self, t_s: Array) -> list[Heading]:
        east, north, _ = self._in_enu(rotate(self._world.q_map_base(t_s), FORWARD), t_s)
        yaws = np.arctan2(north, east) + self._noise("heading", self._errors.heading_sd_rad, t_s)[0]
        sd = max(self._errors.heading_sd_rad, _LEAST_REPORTED_SD)
        pairs = zip(self.stamps_ns(t_s), yaws.tolist(), strict=True)
        return [Heading(stamp_ns, wrap(yaw), sd, stamp_ns) for stamp_ns, yaw in pairs]

    def magnetic_fields(self, t_s: Array) -> list[MagneticField]:
        """The field has the strength and inclination of a dipole at the start's latitude."""
        world, latitude = self._world, math.radians(self._world.latitude_deg)
        dipole = (0.0, math.cos(latitude), -2.0 * math.sin(latitude))
        enu = rotate(from_rpy(0.0, 0.0, -self._errors.declination_rad), dipole)
        field = _EQUATOR_FIELD_TESLA * rotate(world.q_map_enu(world.position_m(t_s)), enu)
        field = self._in_imu_frame(field, t_s) + self._noise("mag", self._errors.mag_sd_tesla, t_s)
        pairs = zip(self.stamps_ns(t_s), _vectors(field), strict=True)
        return [MagneticField(stamp_ns, value, IMU_FRAME, stamp_ns) for stamp_ns, value in pairs]

    def pressures(self, t_s: Array) -> list[AirPressure]:
        """The atmosphere is isothermal at 15 degrees C, unlike the navigator's model."""
        world, errors = self._world, self._errors
        position_m = world.position_m(t_s).T
        places = world.map_frame.to_geodetic_rows(position_m) if world.map_frame else position_m
        height_m = places[:, 2] + errors.baro_drift_mps * t_s
        height_m += self._noise("baro", errors.baro_sd_m, t_s)[0]
        pressures_pa = (_SEA_LEVEL_PA * np.exp(-height_m / _SCALE_HEIGHT_M)).tolist()
        return [
            AirPressure(t, p, t) for t, p in zip(self.stamps_ns(t_s), pressures_pa, strict=True)
        ]

    def stamps_ns(self, t_s: Array) -> list[int]:
        stamps: list[int] = (self._start_ns + np.rint(1e9 * t_s).astype(np.int64)).tolist()
        return stamps

    def _gnss_measurements(self, t_s: Array, values: Array) -> list[tuple[int, Vector, int]]:
        """The stamp, value and arrival time of each GNSS measurement outside the outages."""
        errors = self._errors
        is_available = np.ones(len(t_s), dtype=bool)
        for start_s, end_s in errors.outages_s:
            is_available &= (t_s < start_s) | (t_s >= end_s)
        stamp_s = t_s[is_available] + errors.delay_s
        arrivals_ns = self.stamps_ns(stamp_s + errors.lateness_s)
        values = values[:, is_available]
        return list(zip(self.stamps_ns(stamp_s), _vectors(values), arrivals_ns, strict=True))

    def _in_imu_frame(self, vectors_map: Array, t_s: Array) -> Array:
        return rotate(inverse(multiply(self._world.q_map_base(t_s), self._q_base_imu)), vectors_map)

    def _in_enu(self, vectors_map: Array, t_s: Array) -> Array:
        return rotate(inverse(self._world.q_map_enu(self._world.position_m(t_s))), vectors_map)

    def _noise(self, stream: str, sd: float, t_s: Array) -> Array:
        random = np.random.default_rng([self._seed, *stream.encode()])
        return sd * random.standard_normal((len(t_s), 3)).T

    def _bias(self, stream: str, bias: float | Vector) -> Vector:
        if isinstance(bias, int | float):
            return _vectors(self._noise(stream, bias, np.zeros(1)))[0]
        return bias

    def _wander_m(self, t_s: Array) -> Array:
        """A first-order Gauss-Markov process."""
        wander_m = self._noise("wander", self._errors.fix_wander_m, t_s)
        if self._errors.fix_wander_m:
            correlation = math.exp(-1.0 / (self._rig.fix_rate_hz * self._errors.fix_wander_s))
            for k in range(1, len(t_s)):
                wander_m[:, k] = (
                    correlation * wander_m[:, k - 1]
                    + math.sqrt(1 - correlation**2) * wander_m[:, k]
                )
        return wander_m


SIMULATED_AIDS: dict[str, tuple[Callable[[SensorSimulator, Array], Sequence[Reading]], bool]] = {
    "velocity": (SensorSimulator.velocities, True),
    "heading": (SensorSimulator.headings, True),
    "wheel": (SensorSimulator.wheel_speeds, False),
    "mag": (SensorSimulator.magnetic_fields, False),
    "baro": (SensorSimulator.pressures, False),
    "odometry": (SensorSimulator.odometry, False),
    "odometry2": (partial(SensorSimulator.odometry, kind=SecondOdometryPose), False),
}
"""For each aid: the method that makes its samples, and whether it has the rate of the fixes."""


def _vectors(columns: Array) -> list[Vector]:
    rows: Any = zip(*columns.tolist(), strict=True)
    return list(rows)
