"""The node without a lifecycle. It navigates and publishes from the start."""

from threading import Event
from typing import Any

from rclpy.node import Node

from ..config.values import PARAMETERS, Config
from . import parameters, runtime
from .navigator_bridge import NavigatorBridge


class ObserverNode(Node):  # type: ignore[misc]
    def __init__(self, **node_options: Any) -> None:
        super().__init__("observer_node", **node_options)
        config = Config(parameters.given_values(self, PARAMETERS))
        parameters.declare(self, PARAMETERS, config)
        startup_notices = parameters.unused_parameter_notices(self, PARAMETERS)
        self.bridge = NavigatorBridge(self, config, startup_notices)
        self.navigator = self.bridge.navigator
        parameters.on_change(self, PARAMETERS, self.bridge.reconfigure)


def main(stop: Event) -> None:
    runtime.run_navigation_node(ObserverNode, stop)
