"""The general decoder against rclpy's serializer, on every type that a sensor takes."""

import random

import numpy as np
import pytest

from ins_observer_ros.io.messages.cdr_message import CdrDecoder
from ins_observer_ros.sensors import SENSORS

serialization = pytest.importorskip("rclpy.serialization")
from ins_observer_ros.ros.listener import message_class  # noqa: E402

TYPES = sorted({t for s in SENSORS for t, _ in s.messages.values() if not t.startswith("px4")})


def decoder(type_name):
    return CdrDecoder(type_name, lambda name: message_class(name).get_fields_and_field_types())


def filled(message, chance):
    for name in message.get_fields_and_field_types():
        value = getattr(message, name)
        if isinstance(value, np.ndarray):
            value[:] = [chance.random() for _ in value]
        elif isinstance(value, float | int | str):
            text = "é" * chance.randrange(2) + "x" * chance.randrange(9)
            options = {float: chance.random(), int: chance.randrange(100), str: text}
            setattr(message, name, options[type(value)])
        else:
            filled(value, chance)
    return message


def plain(value):
    names = getattr(value, "_fields", None) or getattr(value, "get_fields_and_field_types", dict)()
    if names:
        return {name: plain(getattr(value, name)) for name in names}
    return list(value) if isinstance(value, np.ndarray) else value


@pytest.mark.parametrize("type_name", TYPES)
def test_every_field_is_read_at_every_alignment(type_name):
    decode, chance = decoder(type_name), random.Random(0)
    for _ in range(60):
        message = filled(message_class(type_name)(), chance)
        data = serialization.serialize_message(message)
        assert plain(decode(data)) == plain(message)
    for bad in (*(data[:size] for size in range(len(data) - 3)), b"\0\7" + data[2:]):
        with pytest.raises(ValueError):  # noqa: PT011
            decode(bad)


def test_a_sequence_is_left_to_rclpy():
    with pytest.raises(NotImplementedError):
        decoder("nav_msgs/msg/Path")
