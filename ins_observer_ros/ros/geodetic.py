"""robot_localization's services, with its own types: Nav2 can call no others.

They have no way to report a failure, and Nav2 believes any answer. So a call waits until there is
a datum, and what cannot be converted is answered with NaN, never with zeros.
"""

import math
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from robot_localization import srv

from .. import Navigator
from ..core.rotation import Vector, add
from ..errors import InputError
from ..estimate import Estimate
from ..messages import NO_VECTOR
from . import typed

MAX_WAITING_CALLS = 16
_MAX_METRES = 1e8


class GeodeticServices:
    def __init__(
        self,
        node: Node,
        navigator: Navigator,
        latest: Callable[[], Estimate | None],
        on_moved: Callable[[], None],
        set_pose: Callable[[Any], None],
    ) -> None:
        self._node = node
        self._navigator = navigator
        self._latest = latest
        self._on_moved = on_moved
        self._set_pose = set_pose
        self._waiting: list[Future] = []
        # A waiting call must not hold up the fix that it waits for.
        group = ReentrantCallbackGroup()
        node.create_service(srv.FromLL, "fromLL", self._from_ll, callback_group=group)
        node.create_service(srv.ToLL, "toLL", self._to_ll, callback_group=group)
        if hasattr(srv, "FromLLArray"):
            node.create_service(
                srv.FromLLArray, "fromLLArray", self._from_ll_array, callback_group=group
            )
        node.create_service(srv.SetDatum, "datum", self._datum)
        node.create_service(srv.SetPose, "set_pose", self._pose)

    def answer_waiting_calls(self) -> None:
        while self._waiting and self._navigator.map_frame:
            self._waiting.pop().set_result(None)

    async def _wait_for_datum(self) -> None:
        if self._navigator.map_frame is None and len(self._waiting) < MAX_WAITING_CALLS:
            self._node.get_logger().warning(
                "a conversion is waiting for the datum: the first good fix, or the datum service",
                once=True,
            )
            self._waiting.append(Future(executor=self._node.executor))
            await self._waiting[-1]

    async def _from_ll(self, request: Any, response: Any) -> Any:
        await self._wait_for_datum()
        response.map_point = typed.point(self._to_map(request.ll_point))
        return response

    async def _from_ll_array(self, request: Any, response: Any) -> Any:
        await self._wait_for_datum()
        response.map_points = [typed.point(self._to_map(place)) for place in request.ll_points]
        return response

    async def _to_ll(self, request: Any, response: Any) -> Any:
        await self._wait_for_datum()
        point, place = request.map_point, response.ll_point
        geodetic = self._to_geodetic((point.x, point.y, point.z))
        place.latitude, place.longitude, place.altitude = geodetic
        return response

    def _to_map(self, place: Any) -> Vector:
        if not (abs(place.latitude) <= 90.0 and abs(place.longitude) <= 360.0):
            return NO_VECTOR
        # An altitude of zero is what a waypoint has when nobody filled it in.
        altitude_m = place.altitude if 0.0 < abs(place.altitude) < _MAX_METRES else None
        point_m = self._navigator.to_map(place.latitude, place.longitude, altitude_m)
        if point_m is None:
            return NO_VECTOR
        return (*point_m[:2], 0.0) if self._navigator.config["planar"] else point_m

    def _to_geodetic(self, point_m: Vector) -> Vector:
        map_frame, estimate = self._navigator.map_frame, self._latest()
        if map_frame is None or not math.hypot(*point_m) < _MAX_METRES:
            return NO_VECTOR
        if estimate and self._navigator.config["planar"]:  # z = 0 is the vehicle's level
            point_m = add(point_m, (0.0, 0.0, estimate.position_map_m[2]))
        return map_frame.to_geodetic(point_m)

    def _datum(self, request: Any, response: Any) -> Any:
        place, logger = request.geo_pose.position, self._node.get_logger()
        try:
            self._navigator.set_datum(place.latitude, place.longitude, place.altitude)
        except InputError as error:
            logger.warning(f"ignoring a datum: {error}")
            return response
        logger.info(f"the datum is now {place.latitude}, {place.longitude}, {place.altitude} m")
        if abs(request.geo_pose.orientation.z) > 1e-6:
            logger.warning("ignoring the datum's orientation: map is always east-north-up")
        self._on_moved()
        self.answer_waiting_calls()
        return response

    def _pose(self, request: Any, response: Any) -> Any:
        self._set_pose(request.pose)
        return response
