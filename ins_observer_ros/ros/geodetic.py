"""The services fromLL, toLL and datum. They have robot_localization's types, which Nav2 needs.

These types cannot report a failure, and Nav2 accepts any answer. A call therefore waits until there
is a datum, and a point that cannot be converted is answered with NaN, never with zeros.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from robot_localization import srv

from ..errors import InputError
from ..geometry.rotation import Vector, add
from ..navigation.estimate import Estimate
from ..navigation.navigator import Navigator
from ..sensors.common.fields import NO_VECTOR
from ..sensors.common.reporter import Notice
from . import typed

MAX_WAITING_CALLS = 16  # only limits the memory
_NAV2_NAME = "/fromLL"
_MAX_METRES = 1e8  # only rejects corrupt values


class GeodeticServices:
    def __init__(
        self,
        node: Node,
        navigator: Navigator,
        latest: Callable[[], Estimate | None],
        on_moved: Callable[[], None],
    ) -> None:
        self._node = node
        self._navigator = navigator
        self._latest = latest
        self._on_moved = on_moved
        self._waiting: list[Future] = []
        self._serve_with_datum(srv.FromLL, "fromLL", self._from_ll)
        self._serve_with_datum(srv.ToLL, "toLL", self._to_ll)
        if hasattr(srv, "FromLLArray"):
            self._serve_with_datum(srv.FromLLArray, "fromLLArray", self._from_ll_array)
        node.create_service(srv.SetDatum, "datum", self._datum)

    def answer_waiting_calls(self) -> None:
        while self._waiting and self._navigator.map_frame:
            self._waiting.pop(0).set_result(None)

    def unserved_caller_notice(self) -> Notice | None:
        """Detects a client of ``/fromLL`` that has no server. Nav2 would wait for it silently."""
        node = self._node
        served = node.resolve_service_name("fromLL")
        if served == _NAV2_NAME or _NAV2_NAME not in dict(node.get_service_names_and_types()):
            return None
        for name, namespace in node.get_node_names_and_namespaces():
            with suppress(RuntimeError):  # that node has just exited
                if _NAV2_NAME in dict(node.get_service_names_and_types_by_node(name, namespace)):
                    return None
        return Notice(
            "global_fromll",
            f"a node is waiting for {_NAV2_NAME}, but this one serves {served}: launch it with "
            f"global_fromll:=true, or remap the caller's {_NAV2_NAME} to {served}",
        )

    def _serve_with_datum(self, kind: Any, name: str, fill: Callable[[Any, Any], None]) -> None:
        async def answer(request: Any, response: Any) -> Any:
            if not self._navigator.map_frame and len(self._waiting) < MAX_WAITING_CALLS:
                self._node.get_logger().warning(
                    "a coordinate conversion is waiting for the datum, which is set by the first "
                    "good fix or by the datum service",
                    once=True,
                )
                self._waiting.append(has_datum := Future())
                await has_datum
            fill(request, response)
            return response

        self._node.create_service(kind, name, answer, callback_group=ReentrantCallbackGroup())

    def _from_ll(self, request: Any, response: Any) -> None:
        response.map_point = typed.point(self._to_map(request.ll_point))

    def _from_ll_array(self, request: Any, response: Any) -> None:
        response.map_points = [typed.point(self._to_map(place)) for place in request.ll_points]

    def _to_ll(self, request: Any, response: Any) -> None:
        point, place = request.map_point, response.ll_point
        geodetic = self._to_geodetic((point.x, point.y, point.z))
        place.latitude, place.longitude, place.altitude = geodetic

    def _to_map(self, place: Any) -> Vector:
        if not (abs(place.latitude) <= 90.0 and abs(place.longitude) <= 360.0):
            return NO_VECTOR
        # A waypoint whose altitude was not filled in has an altitude of zero.
        altitude_m = place.altitude if 0.0 < abs(place.altitude) < _MAX_METRES else None
        point_m = self._navigator.to_map(place.latitude, place.longitude, altitude_m)
        if point_m is None:
            return NO_VECTOR
        return (*point_m[:2], 0.0) if self._navigator.config["planar"] else point_m

    def _to_geodetic(self, point_m: Vector) -> Vector:
        map_frame, estimate = self._navigator.map_frame, self._latest()
        if map_frame is None or not math.hypot(*point_m) < _MAX_METRES:
            return NO_VECTOR
        if estimate and self._navigator.config["planar"]:  # z = 0 is the vehicle's height
            point_m = add(point_m, (0.0, 0.0, estimate.position_map_m[2]))
        return map_frame.to_geodetic(point_m)

    def _datum(self, request: Any, response: Any) -> Any:
        place, logger = request.geo_pose.position, self._node.get_logger()
        try:
            self._navigator.set_datum(place.latitude, place.longitude, place.altitude)
        except InputError as error:
            logger.warning(f"ignoring a datum: {error}")
            return response
        if abs(request.geo_pose.orientation.z) > 1e-6:
            logger.warning("ignoring the datum's orientation: map is always east-north-up")
        self._on_moved()
        self.answer_waiting_calls()
        return response
