"""The topics that a configuration listens to, and how their messages become samples."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...config.values import Config
from ...geometry.static_tree import StaticTransform
from ...sensors import AIDS, fix_source
from ...sensors.common.fields import quaternion, vector
from ...sensors.common.sensor import Convert, Sensor
from ...sensors.imu import Imu


class Subscription(NamedTuple):
    """One topic to listen to, and how to turn a message and its arrival time into samples."""

    input: str
    parameter: str
    """The parameter that names the topic; empty for ``/tf_static``."""
    topic: str
    message_type: str
    convert: Convert


def transforms(m: Any, _arrival_ns: int = 0) -> Sequence[StaticTransform]:
    return [
        StaticTransform(
            edge.header.frame_id,
            edge.child_frame_id,
            vector(edge.transform.translation),
            quaternion(edge.transform.rotation),
        )
        for edge in m.transforms
    ]


TF_STATIC = Subscription("tf_static", "", "/tf_static", "tf2_msgs/msg/TFMessage", transforms)


def subscriptions(config: Config) -> list[Subscription]:
    sensors: list[type[Sensor]]
    sensors = [Imu, fix_source(config), *AIDS]
    sensors = [sensor for sensor in sensors if config[f"{sensor.name}.topic"]]
    return [*(_subscription(sensor, config) for sensor in sensors), TF_STATIC]


def _subscription(sensor: type[Sensor], config: Config) -> Subscription:
    message_type, convert = sensor.messages[config.get(f"{sensor.name}.type", "")]
    parameter = f"{sensor.name}.topic"
    return Subscription(sensor.input, parameter, config[parameter], message_type, convert)
