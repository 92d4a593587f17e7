"""Converts samples back to messages of the configured types."""

from typing import Any

from ..config.values import Config
from ..sensors import SENSOR_OF, Reading
from . import typed


def fill(message: Any, sample: Reading, config: Config) -> Any:
    """Writes the sample into a new message of the type that its input subscribes to."""
    if hasattr(message, "header"):
        message.header = typed.header(sample.stamp_ns, getattr(sample, "frame_id", "") or "")
    SENSOR_OF[type(sample)].fill(message, sample, config)
    return message
