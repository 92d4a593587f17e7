"""The plain node: it navigates and publishes from the start."""

from threading import Event
from typing import Any

from rclpy.node import Node

from ..config.values import PARAMETERS, Config
from . import parameters, runtime
from .observer import Observer


class ObserverNode(Node):  # type: ignore[misc]
    def __init__(self, **node_options: Any) -> None:
        super().__init__("observer_node", **node_options)
        config = Config(parameters.given(self, PARAMETERS))
        parameters.declare(self, PARAMETERS, config)
        mistakes = parameters.mistakes(self, PARAMETERS)
        self.observer = Observer(self, config, mistakes)
        self.navigator = self.observer.navigator
        parameters.on_change(self, PARAMETERS, self.observer.reconfigure)


def main(stop: Event) -> None:
    runtime.navigate(ObserverNode, stop)
