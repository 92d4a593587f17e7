"""The IMU's samples, messages and parameters. ``navigation.intake.imu`` checks the samples."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from ..geometry.axes import PLAIN, converter
from ..geometry.geodesy import STANDARD_GRAVITY_MPS2
from ..geometry.rotation import IDENTITY, Quaternion, Vector
from ..parameter import ANGLE_RAD, AUTO, OFFSET_M, Parameter
from .common import columns, fields, px4
from .common.sensor import Convert, ReadRow, Sensor

MAX_RATE_RADPS = 70.0  # This is 4000 deg/s, the widest range of common gyros.
MAX_FORCE_MPS2 = 400.0  # This is 40 g, the widest range of common IMUs.
# Below this, a force is nearer to zero than to gravity.
WEAK_FORCE_MPS2 = 0.5 * STANDARD_GRAVITY_MPS2
_RATE_UNITS = {"rad/s": 1.0, "deg/s": math.radians(1.0)}
_FORCE_UNITS = {"m/s^2": 1.0, "g": STANDARD_GRAVITY_MPS2}
_GYRO = columns.axes(
    "g gyro gyr gyroscope w omega angularvelocity angularrate angvel wrss", columns.RATE
)
_ACCEL = columns.axes(
    "a accel acc accelerometer acceleration linearacceleration linacc arss", columns.FORCE
)


class ImuSample(NamedTuple):
    """Angular rate and specific force in the IMU's frame. A vector of NaN means "not measured".

    The orientation only replaces a gyro that is absent or reads zero. It is not used as a heading.
    """

    stamp_ns: int
    gyro_radps: Vector
    accel_mps2: Vector
    frame_id: str = ""
    arrival_ns: int | None = None
    q_world_imu: Quaternion | None = None


class SecondImuSample(NamedTuple):
    """A sample of a second IMU. It is not a subclass, so ``isinstance`` tells the two apart."""

    stamp_ns: int
    gyro_radps: Vector
    accel_mps2: Vector
    frame_id: str = ""
    arrival_ns: int | None = None
    q_world_imu: Quaternion | None = None


def _from_message(m: Any, arrival_ns: int) -> Sequence[ImuSample]:
    no_gyro = m.angular_velocity_covariance[0] == fields.ABSENT
    no_accel = m.linear_acceleration_covariance[0] == fields.ABSENT
    gyro = fields.NO_VECTOR if no_gyro else fields.vector(m.angular_velocity)
    accel = fields.NO_VECTOR if no_accel else fields.vector(m.linear_acceleration)
    needs_q = (no_gyro or not any(gyro)) and m.orientation_covariance[0] != fields.ABSENT
    q = fields.quaternion(m.orientation) if needs_q else None
    return (ImuSample(fields.stamp_ns(m), gyro, accel, m.header.frame_id, arrival_ns, q),)


def _second_from_message(m: Any, arrival_ns: int) -> Sequence[SecondImuSample]:
    return [SecondImuSample(*sample) for sample in _from_message(m, arrival_ns)]


def _from_px4(m: px4.SensorCombined, arrival_ns: int) -> Sequence[ImuSample]:
    return (ImuSample(*m, "", arrival_ns),)


def converters(
    config: Mapping[str, Any], name: str = "imu"
) -> tuple[Callable[[Vector], Vector], ...]:
    """The functions that convert the rate and the force to SI units and the IMU's axes.

    The tuple is empty if neither needs a conversion.
    """
    rate = config[f"{name}.gyro_axes"], _RATE_UNITS[config[f"{name}.gyro_unit"]]
    force = config[f"{name}.accel_axes"], _FORCE_UNITS[config[f"{name}.accel_unit"]]
    return () if rate == force == (PLAIN, 1.0) else (converter(*rate), converter(*force))


def _mounting_and_units(name: str, noun: str) -> tuple[Parameter, ...]:
    return (
        Parameter(f"{name}.rpy", AUTO, f"Roll, pitch and yaw of {noun} in the base frame. auto: "
                  "from /tf_static.", "rad", ANGLE_RAD, length=3),
        Parameter(f"{name}.offset", AUTO, f"Position of {noun} in the base frame. auto: from "
                  "/tf_static.", "m", OFFSET_M, length=3),
        Parameter(f"{name}.gyro_unit", "rad/s", "Unit of the angular rates.",
                  choices=tuple(_RATE_UNITS)),
        Parameter(f"{name}.accel_unit", "m/s^2", "Unit of the accelerations.",
                  choices=tuple(_FORCE_UNITS)),
        Parameter(f"{name}.gyro_axes", PLAIN, 'The axes of the gyro that are x, y and z: "x y -z" '
                  "if its z has the wrong sign.", is_axes=True),
        Parameter(f"{name}.accel_axes", PLAIN, "The axes of the accelerometer that are x, y and z.",
                  is_axes=True),
    )  # fmt: skip


class Imu(Sensor):
    name = input = file = "imu"
    noun = "the IMU"
    sample: ClassVar[type] = ImuSample
    messages: ClassVar[Mapping[str, tuple[str, Convert]]] = {
        "imu": (fields.IMU, _from_message),
        "px4": (px4.SENSOR_COMBINED, _from_px4),
    }
    parameters = (
        Parameter("imu.topic", "imu/data", "Topic of the IMU; empty for none."),
        Parameter("imu.type", "imu", "imu: an Imu. px4: a SensorCombined.",
                  choices=tuple(messages)),
        *_mounting_and_units(name, noun),
        Parameter("imu.gyro_noise", AUTO, "Gyro noise density. auto: estimated.",
                  "rad/s/sqrt(Hz)", (1e-6, 1.0), live=True),
        Parameter("imu.accel_noise", AUTO, "Accelerometer noise density. auto: estimated.",
                  "m/s^2/sqrt(Hz)", (1e-5, 10.0), live=True),
    )  # fmt: skip
    partial_columns = (_GYRO, (*_ACCEL, *columns.ORIENTATION), columns.ORIENTATION)
    """These sets of columns are enough if wheels or odometry replace the missing readings."""
    columns = (*_GYRO, *_ACCEL)

    @staticmethod
    def fill(message: Any, sample: ImuSample, config: Mapping[str, Any]) -> None:
        if sample.q_world_imu is None:
            message.orientation_covariance[0] = fields.ABSENT
        fields.fill(message.orientation, sample.q_world_imu or IDENTITY)
        fields.fill(message.angular_velocity, sample.gyro_radps)
        fields.fill(message.linear_acceleration, sample.accel_mps2)

    @classmethod
    def row_reader(cls, names: list[str]) -> ReadRow:
        sample = cls.sample
        if names == [column.names[0] for column in cls.columns]:
            return lambda t, v, arrival: sample(
                t, (v[0], v[1], v[2]), (v[3], v[4], v[5]), "", arrival
            )

        def part(v: list[float], first: str, size: int) -> tuple[float, ...] | None:
            return tuple(v[names.index(first) :][:size]) if first in names else None

        def read(stamp_ns: int, v: list[float], arrival_ns: int | None) -> Any:
            gyro, accel = (part(v, first, 3) or fields.NO_VECTOR for first in ("gx", "ax"))
            return sample(stamp_ns, gyro, accel, "", arrival_ns, part(v, "qx", 4))

        return read


class SecondImu(Imu):
    name = input = file = "imu2"
    noun = "the second IMU"
    sample = SecondImuSample
    messages = {"": (fields.IMU, _second_from_message)}
    parameters = (
        Parameter("imu2.topic", "", "Topic of a second IMU, which takes over while the first is "
                  "silent or faulty; empty for none."),
        *_mounting_and_units(name, noun),
    )  # fmt: skip
    usual_topic = "imu2/data"
    file_is_optional = True
