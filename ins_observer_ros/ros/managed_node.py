"""The lifecycle node. It navigates once it is configured, and publishes only while it is active."""

from threading import Event
from typing import Any

from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from ..config.values import PARAMETERS, Config
from ..errors import InputError
from . import parameters, runtime
from .navigator_bridge import NavigatorBridge


class ManagedNode(LifecycleNode):  # type: ignore[misc]
    def __init__(self, **node_options: Any) -> None:
        super().__init__("observer_node", **node_options)
        self._config = Config(parameters.given_values(self, PARAMETERS))
        parameters.declare(self, PARAMETERS, self._config, all_writable=True)
        self._startup_notices = parameters.unused_parameter_notices(self, PARAMETERS)
        self.bridge: NavigatorBridge | None = None
        self._own_entities = self._entities()
        parameters.on_change(self, PARAMETERS, self._reconfigure)
        self.get_logger().info("waiting to be configured")

    def on_configure(self, _state: Any) -> TransitionCallbackReturn:
        try:
            self.bridge = NavigatorBridge(
                self, self._config, self._startup_notices, is_active=False
            )
        except InputError as error:
            self.get_logger().error(f"the node cannot be configured: {error}")
            self._destroy_bridge()
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _state: Any) -> TransitionCallbackReturn:
        return self._set_active(True)

    def on_deactivate(self, _state: Any) -> TransitionCallbackReturn:
        return self._set_active(False)

    def on_cleanup(self, _state: Any) -> TransitionCallbackReturn:
        self._destroy_bridge()
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def _set_active(self, is_active: bool) -> TransitionCallbackReturn:
        if self.bridge:
            self.bridge.outputs.is_active = is_active
        return TransitionCallbackReturn.SUCCESS

    def _reconfigure(self, values: dict[str, object]) -> None:
        """Any parameter can be changed while the node is unconfigured."""
        config = self._config.updated(values)
        if self.bridge:
            self.bridge.reconfigure(values)
        self._config = config

    def _destroy_bridge(self) -> None:
        if self.bridge:
            self.bridge.navigator.save_state()
        for destroy, entity in self._entities():
            is_clock = getattr(entity, "topic", "") == "/clock"  # use_sim_time can be set later
            if not is_clock and (destroy, entity) not in self._own_entities:
                destroy(entity)
        self.bridge = None

    def _entities(self) -> list[tuple[Any, Any]]:
        kinds = {
            self.destroy_timer: self.timers,
            self.destroy_subscription: self.subscriptions,
            self.destroy_service: self.services,
            self.destroy_publisher: self.publishers,
        }
        return [(destroy, entity) for destroy, entities in kinds.items() for entity in entities]


def main(stop: Event) -> None:
    with runtime.ros_context():
        node = ManagedNode()
        runtime.spin(node, stop)
        node.on_shutdown(None)
        node.destroy_node()
