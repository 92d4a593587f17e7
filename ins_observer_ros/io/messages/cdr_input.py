"""Decodes sensor_msgs/Imu directly from its CDR bytes, ten times faster than a typed message.

The first four bytes identify the encoding. They are followed by the stamp, the length and text of
``frame_id``, padding to a multiple of eight, and 37 doubles: the orientation, the angular velocity
and the linear acceleration, each followed by its 3 x 3 covariance.
"""

from collections.abc import Callable
from functools import lru_cache
from struct import Struct
from typing import Any

from ...sensors.common.fields import ABSENT, NO_VECTOR
from ...sensors.imu import ImuSample

BYTE_ORDERS = {b"\x00\x00": ">", b"\x00\x01": "<"}
_FRAME_AT = 16
_DOUBLES_SIZE = 37 * 8
_MAX_PADDING = 7
"""A transport may pad a message, at most to the next multiple of eight bytes."""


def decode_imu(data: bytes, arrival_ns: int | None) -> ImuSample:
    """Decode a message of either byte order. Raises ValueError if it is not an Imu."""
    unpack, frame_end = _layout(data[:2] + data[12:_FRAME_AT], len(data))
    (
        sec,
        nanosec,
        qx,
        qy,
        qz,
        qw,
        q_variance,
        gx,
        gy,
        gz,
        gyro_variance,
        ax,
        ay,
        az,
        accel_variance,
    ) = unpack(data)
    needs_q = (gyro_variance == ABSENT or not (gx or gy or gz)) and q_variance != ABSENT
    fields = (
        sec * 1_000_000_000 + nanosec,
        NO_VECTOR if gyro_variance == ABSENT else (gx, gy, gz),
        NO_VECTOR if accel_variance == ABSENT else (ax, ay, az),
        data[_FRAME_AT:frame_end].decode(),
        arrival_ns,
        (qx, qy, qz, qw) if needs_q else None,
    )
    return tuple.__new__(ImuSample, fields)  # twice as fast as ImuSample(*fields)


@lru_cache(maxsize=16)
def _layout(encoding_and_length: bytes, size: int) -> tuple[Callable[[bytes], Any], int]:
    """Return the function that unpacks the numbers, and the offset at which ``frame_id`` ends."""
    order = BYTE_ORDERS.get(encoding_and_length[:2])
    if order is None or size < _FRAME_AT:
        raise ValueError("the message is not encoded as plain CDR")
    (length,) = Struct(f"{order}I").unpack(encoding_and_length[2:])
    gap = length + -(12 + length) % 8
    if not 0 <= size - (_FRAME_AT + gap + _DOUBLES_SIZE) <= _MAX_PADDING:
        raise ValueError(f"the message has {size} bytes, which is not the size of an Imu message")
    numbers = Struct(f"{order}4x iI 4x {gap}x 5d 64x 4d 64x 4d")
    return numbers.unpack_from, _FRAME_AT + length - 1
