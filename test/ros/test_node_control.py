"""Services, set_pose and parameters, over DDS."""

import math

import pytest
from ros_probe import pose_of

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.task import Future
from std_srvs.srv import Empty

from ins_observer_ros import ImuSample
from ins_observer_ros.config.values import PARAMETERS
from ins_observer_ros.geometry.pose import Pose
from ins_observer_ros.geometry.rotation import from_rpy, to_rpy
from ins_observer_ros.ros import typed
from ins_observer_ros.sim import PERFECT, Rig, simulate, steady

srv = pytest.importorskip("robot_localization.srv")
pyproj = pytest.importorskip("pyproj")
from geographic_msgs.msg import GeoPoint, GeoPose

from ins_observer_ros.ros.geodetic import MAX_WAITING_CALLS

SITE = (48.0, 11.0, 1000.0)
RIG = Rig(imu_rate_hz=25.0)
PARKED = simulate(steady(), duration_s=2.0, errors=PERFECT, rig=RIG, datum=SITE).samples
MOVING = simulate("paper", duration_s=8.0, errors=PERFECT, rig=RIG, datum=SITE)


def enu(place, origin=SITE):
    latitude, longitude, height = origin
    pipeline = (
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        f"+lat_0={latitude} +lon_0={longitude} +h_0={height}"
    )
    return pyproj.Transformer.from_pipeline(pipeline).transform(place[1], place[0], place[2])


def geo(latitude, longitude, altitude=0.0):
    return GeoPoint(latitude=latitude, longitude=longitude, altitude=altitude)


def xyz(point):
    return (point.x, point.y, point.z)


def await_once(future):
    """How a Future is awaited from Humble 3.3.21, Jazzy 7.1.9 and Kilted 9.1.4 on."""
    if not future.done():
        yield future
    assert future.done(), "resumed too early"
    return future.result()


@pytest.mark.parametrize("rclpy_is", ["installed", "newer"])
def test_a_call_before_the_datum_waits_for_it_and_never_gets_zeros(probe, monkeypatch, rclpy_is):
    if rclpy_is == "newer":
        monkeypatch.setattr(Future, "__await__", await_once)
    observer = probe.observer()
    calls = [
        observer.call(srv.FromLL, "fromLL", wait=False, ll_point=geo(48.02, 11.03))
        if k % 2
        else observer.call(srv.ToLL, "toLL", wait=False)
        for k in range(MAX_WAITING_CALLS)
    ]
    observer.until(lambda: len(observer.executor._calls) == MAX_WAITING_CALLS)
    assert not any(call.done() for call in calls)
    one_too_many = observer.call(srv.FromLL, "fromLL", ll_point=geo(48.0, 11.0))
    assert all(map(math.isnan, xyz(one_too_many.map_point)))

    observer.feed(PARKED)
    observer.until(lambda: all(call.done() for call in calls))
    origin = calls[0].result().ll_point
    assert (origin.latitude, origin.longitude, origin.altitude) == pytest.approx(SITE, abs=1e-6)
    # Using the altitude of 0 literally would put this point 0.5 m off, and 1000 m lower.
    assert xyz(calls[1].result().map_point) == pytest.approx(enu((48.02, 11.03, 1000.0)), abs=0.01)


@pytest.mark.parametrize("planar", [False, True])
def test_conversions_agree_with_pyproj_and_undo_each_other(probe, planar):
    observer = probe.observer({"datum": [48, 11], "planar": planar})
    observer.feed(PARKED)
    point = observer.call(srv.FromLL, "fromLL", ll_point=geo(48.02, 11.03)).map_point
    east, north, up = enu((48.02, 11.03, 1000.0), (48.0, 11.0, 0.0))
    assert xyz(point) == pytest.approx((east, north, 0.0 if planar else up), abs=0.01)
    back = observer.call(srv.ToLL, "toLL", map_point=point).ll_point
    assert (back.latitude, back.longitude) == pytest.approx((48.02, 11.03), abs=1e-7)


def test_an_array_is_converted_and_what_is_no_place_is_nan(probe):
    if not hasattr(srv, "FromLLArray"):
        pytest.skip("this robot_localization has no FromLLArray")
    observer = probe.observer({"datum": SITE[:2], "datum_altitude": SITE[2]})
    places = [geo(47.9, 11.1, 700.0), geo(91.0, 0.0), geo(48.0, math.inf)]
    good, *bad = observer.call(srv.FromLLArray, "fromLLArray", ll_points=places).map_points
    assert xyz(good) == pytest.approx(enu((47.9, 11.1, 700.0)), abs=1e-6)
    assert all(math.isnan(point.x) for point in bad)
    assert math.isnan(
        observer.call(srv.ToLL, "toLL", map_point=typed.point((math.inf, 0, 0))).ll_point.latitude
    )


def test_a_new_datum_keeps_the_estimate_and_a_bad_one_is_ignored(probe):
    odometry = probe.record(Odometry, "odometry/filtered")
    observer = probe.observer()
    observer.feed(MOVING.samples[:-3])
    for place in ((48.01, 10.99, 900.0), (math.nan, 0.0, 0.0), (95.0, 0.0, 0.0)):
        observer.call(srv.SetDatum, "datum", geo_pose=GeoPose(position=geo(*place)))
    observer.feed(MOVING.samples[-3:])
    true_place = MOVING.truth.map_frame.to_geodetic(tuple(MOVING.truth.position_map_m[-1]))
    position_m, q = pose_of(odometry[-1])
    assert position_m == pytest.approx(enu(true_place, (48.01, 10.99, 900.0)), abs=0.05)
    assert to_rpy(q)[2] == pytest.approx(to_rpy(MOVING.truth.q_map_base[-1])[2], abs=0.05)
    assert odometry[-1].pose.covariance[35] < 0.01


@pytest.mark.parametrize(
    ("way", "frame", "yaw", "height"),
    [
        ("set_pose", "map", 2.0, 0.0),
        ("service", "map", 2.0, 0.0),
        ("initialpose", "map", 2.0, 7.0),
        ("set_pose", "odom", 0.0, 7.0),
    ],
)
def test_a_pose_can_be_set_in_the_map_frame(probe, capfd, way, frame, yaw, height):
    odometry = probe.record(Odometry, "odometry/filtered")
    observer = probe.observer({"datum": SITE[:2], "datum_altitude": SITE[2] - 7.0})
    observer.feed(PARKED[:30])
    message = PoseWithCovarianceStamped(header=typed.header(0, frame))
    message.pose.pose = typed.pose(Pose((0.0, 0.0, 0.0), from_rpy(0.0, 0.0, 2.0)))
    if way == "service":
        observer.call(srv.SetPose, "set_pose", pose=message)
    else:
        publisher = probe.node.create_publisher(PoseWithCovarianceStamped, way, 1)
        observer.until(publisher.get_subscription_count)
        publisher.publish(message)
        observer.until(lambda: "pose" in capfd.readouterr().err)
    observer.feed(sample for sample in PARKED[30:] if isinstance(sample, ImuSample))
    position_m, q = pose_of(odometry[-1])
    assert (position_m[2], to_rpy(q)[2]) == pytest.approx((height, yaw), abs=0.05)


def test_reset_forgets_the_estimate_and_keeps_the_map(probe):
    odometry = probe.record(Odometry, "odometry/filtered")
    observer = probe.observer()
    observer.feed(MOVING.samples[:100])
    assert odometry[-1].pose.covariance[35] < 0.1
    observer.call(Empty, "reset")
    observer.feed(MOVING.samples[100:102])
    assert odometry[-1].pose.covariance[35] > 1.0
    observer.feed(MOVING.samples[102:])
    assert pose_of(odometry[-1])[0] == pytest.approx(MOVING.truth.position_map_m[-1], abs=0.1)


def test_live_parameters_change_and_the_rest_are_refused(probe):
    odometry = probe.record(Odometry, "odometry/filtered")
    observer = probe.observer()
    accepted = {"max_output_rate": 2, "gnss.delay": 0.02, "imu.gyro_noise": "auto"}
    refused = {
        "estimator": "paper",
        "gnss.default_sd": -1,
        "vehicle": "boat",
        "heading.offset": None,
    }
    changes = [Parameter(k, value=v).to_parameter_msg() for k, v in (accepted | refused).items()]
    results = observer.call(
        SetParameters, "observer_node/set_parameters", parameters=changes
    ).results
    assert [result.successful for result in results] == [True] * 3 + [False] * 4
    assert "one of any, wheeled" in results[5].reason
    assert observer.node.navigator.config == observer.config.updated(accepted)
    observer.feed(PARKED)
    assert len(odometry) == 5


def test_every_parameter_is_described(probe):
    service, names = "observer_node/describe_parameters", list(PARAMETERS)
    descriptors = probe.observer().call(DescribeParameters, service, names=names).descriptors
    for descriptor, parameter in zip(descriptors, PARAMETERS.values(), strict=True):
        assert (descriptor.description, descriptor.read_only) == (
            parameter.help,
            not parameter.live,
        )
    (limits,) = descriptors[names.index("tf.time_offset")].floating_point_range
    assert (limits.from_value, limits.to_value) == (-5.0, 5.0)
