"""Chooses which topics of a bag feed which inputs of the navigator."""

from collections.abc import Iterable

from ....config.values import PARAMETERS, Config
from ....errors import InputError
from ....parameter import AUTO
from ....sensors import AIDS, SENSORS
from ....sensors.common import px4
from ....sensors.common.fields import ODOMETRY
from ...messages.subscriptions import TF_STATIC, Subscription, subscriptions

_MAX_LISTED = 12  # only limits the length of an error message
_OFF = "none"
"""The ``velocity.topic`` that turns off the velocity which PX4's fixes supply by default."""
_MESSAGES = {sensor.name: sensor.messages for sensor in SENSORS}


def choose_topics(types: dict[str, str], config: Config) -> dict[str, object]:
    """Return the topic and type parameters for a bag. ``types`` maps its topics to their types."""
    aids = [aid.name for aid in AIDS if config[f"{aid.name}.topic"]]
    if config["velocity.topic"] == _OFF:
        aids.remove("velocity")
    has_no_fixes = not (_topics_of_type("gnss", types) or _asks_for_fixes(types, config))
    fixes = [] if aids and has_no_fixes else [_fix_source(types, config)]
    second = _choose("imu2", types, config) if "imu2" in aids else None
    others = {topic: kind for topic, kind in types.items() if topic != second}
    has_imu = config["imu.topic"] and (
        _topics_of_type("imu", others) or _is_set("imu.topic", config)
    )
    needs_imu = has_imu or not {*aids} & {"wheel", "odometry", "odometry2"}
    chosen: dict[str, object] = {"imu.topic": ""}
    for source in (*["imu"] * bool(needs_imu), *fixes, *aids):
        topic = _choose(source, others if source == "imu" else types, config)
        chosen[f"{source}.topic"] = topic
        if f"{source}.type" in PARAMETERS:
            fitting = [k for k, (name, _) in _MESSAGES[source].items() if name == types[topic]]
            configured = config[f"{source}.type"]
            if configured not in fitting:
                chosen[f"{source}.type"] = fitting[0]
    if types.get(str(chosen["imu.topic"])) == px4.SENSOR_COMBINED and config["imu.rpy"] == AUTO:
        chosen["imu.rpy"] = (0.0, 0.0, 0.0)  # PX4 has already rotated it into the body frame
    if config["velocity.topic"] == _OFF:
        chosen["velocity.topic"] = ""
    elif types.get(str(chosen.get("gnss.topic"))) == px4.SENSOR_GPS and "velocity" not in aids:
        chosen |= {"velocity.topic": chosen["gnss.topic"], "velocity.type": "px4"}
    return chosen


def bag_subscriptions(types: dict[str, str], config: Config) -> list[Subscription]:
    """List the subscriptions, leaving out other robots' transforms.

    ``config`` must already name the bag's own topics.
    """
    sensors = [each for each in subscriptions(config) if each is not TF_STATIC]
    return sensors + [TF_STATIC._replace(topic=t) for t in tf_topics("tf_static", types, config)]


def tf_topics(name: str, types: dict[str, str], config: Config) -> list[str]:
    """List the topics called ``name`` (tf or tf_static), preferring the IMU's namespace."""
    named = [t for t in types if _is_named(t, name) and types[t] == TF_STATIC.message_type]
    imu_topic = "/" + config["imu.topic"].lstrip("/")
    own = [t for t in named if imu_topic.startswith("/" + t.lstrip("/").removesuffix(name))]
    return own or named


def _asks_for_fixes(types: dict[str, str], config: Config) -> bool:
    """Return whether fixes are configured. If not, a bag may be dead-reckoned without them."""
    is_set = any(
        _is_set(name, config) for name in ("gnss.topic", "position.topic", "position.type")
    )
    return is_set or any(
        _is_named(t, config["position.topic"]) for t in _topics_of_type("position", types)
    )


def _fix_source(types: dict[str, str], config: Config) -> str:
    """Return "gnss" or "position".

    A pose topic could be a goal or wheel odometry, so it is used only if it is configured.
    """
    if config["position.type"] != "none" or _is_set("position.topic", config):
        return "position"
    if _topics_of_type("gnss", types) or _is_set("gnss.topic", config):
        return "gnss"
    positions = _topics_of_type("position", types)
    if any(_is_named(topic, config["position.topic"]) for topic in positions):
        return "position"
    if positions:
        raise InputError(
            "the bag has no NavSatFix topic; for a local position source, choose one of "
            f"{_listed(positions)} with --set position.topic={positions[0]}{_wheel_advice(types)}"
        )
    return "gnss"


def _choose(source: str, types: dict[str, str], config: Config) -> str:
    parameter = f"{source}.topic"
    name, fitting = config[parameter], _topics_of_type(source, types)
    matches = [topic for topic in fitting if topic.strip("/") == name.strip("/")]
    matches = matches or [topic for topic in fitting if _is_named(topic, name)]
    if not matches and not _is_set(parameter, config):
        kind = _MESSAGES[source].get(config.get(f"{source}.type", ""), ("",))[0]
        matches = [topic for topic in fitting if types[topic] == kind]
        matches = matches or [topic for topic in fitting if types[topic] in px4.DECODERS]
        # Prefer the receiver that PX4 selected to the topics of the individual receivers.
        matches = [t for t in matches if _is_named(t, "vehicle_gps_position")] or matches
    if len(matches) == 1:
        return matches[0]
    rare = px4.DECODERS.keys() - types.values()
    kinds = " or ".join({_short(k): None for k, _ in _MESSAGES[source].values() if k not in rare})
    if matches:
        problem = f"the bag has several {_short(types[matches[0]])} topics: {_listed(matches)}"
        raise InputError(f"{problem}; choose one with --set {parameter}={matches[0]}")
    if fitting:
        problem = f"{parameter} is {name!r}, but the bag's {kinds} topics are {_listed(fitting)}"
        raise InputError(f"{problem}; choose one with --set {parameter}={fitting[0]}")
    everything = _listed(f"{topic} ({_short(kind)})" for topic, kind in sorted(types.items()))
    remedy = _wheel_advice(types) if source in ("imu", "gnss") else ""
    raise InputError(
        f"the bag has no {kinds} messages for {parameter}; it has {everything}{remedy}"
    )


def _wheel_advice(types: dict[str, str]) -> str:
    fitting = sorted(_topics_of_type("wheel", types), key=lambda topic: types[topic] != ODOMETRY)
    return (
        f"; or, for dead reckoning with the wheels, use --set wheel.topic={fitting[0]}"
        if fitting
        else ""
    )


def _topics_of_type(source: str, types: dict[str, str]) -> list[str]:
    wanted = {message_type for message_type, _ in _MESSAGES[source].values()}
    return sorted(topic for topic, message_type in types.items() if message_type in wanted)


def _is_set(parameter: str, config: Config) -> bool:
    return bool(config[parameter] != PARAMETERS[parameter].default)


def _is_named(topic: str, name: str) -> bool:
    """Whether the topic has this name, in any namespace."""
    return f"/{topic}".endswith(f"/{name.strip('/')}")


def _short(message_type: str) -> str:
    return message_type.rpartition("/")[2]


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more or "no messages at all"
