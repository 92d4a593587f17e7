"""Which of the transforms on /tf are mountings."""

from ins_observer_ros import Config, StaticTransform
from ins_observer_ros.navigation.frames.mounted_on_tf import MountedOnTf


def edge(parent, child, x_m=0.0, q=(0.0, 0.0, 0.0, 1.0)):
    return StaticTransform(parent, child, (x_m, 0.0, 0.0), q)


def listening(moving, static=()):
    notices = []
    on_tf = MountedOnTf(Config(), notices.append)
    for each in static:
        on_tf.add_static(each)
    for each in moving:
        on_tf.add(each)
    return on_tf, notices


def test_only_the_way_from_a_sensor_to_the_robot_is_taken_and_only_once():
    way = [edge("mast", "gps", 1.0), edge("base_footprint", "/imu", 2.0)]
    motion = [edge("map", "odom"), edge("odom", "base_footprint"), edge("base_link", "wheel")]
    motion += [edge("odom", "marker"), edge("a", "b"), edge("b", "a")]
    static = [edge("base_footprint", "base_link"), edge("base_link", "mast")]
    on_tf, _ = listening(way + motion, static)
    frames = ["gps", "imu", "marker", "a", "odom", "base_link", "", None]
    assert on_tf.take(frames) == way
    assert (on_tf.take(frames), on_tf.unconnected(frames)) == ([], {"marker", "a"})


def test_a_mounting_that_moves_is_named():
    on_tf, notices = listening([edge("base_link", "imu"), edge("base_link", "wheel")])
    on_tf.take(["imu"])
    on_tf.add(edge("base_link", "imu", 0.001))
    on_tf.add(edge("base_link", "wheel", q=(0.0, 1.0, 0.0, 0.0)))
    assert not notices
    on_tf.add(edge("base_link", "imu", q=(0.0, 0.0, 0.05, 0.9987)))
    assert [notice.code for notice in notices] == ["tf_moving"]


def test_a_bags_mountings_come_before_its_first_sample(tmp_path):
    from log_making import START_NS, drive, message, read, write_ros2

    def transform(parent, child, x_m):
        fields = {"transform__translation": (x_m, 0, 0), "transform__rotation": (0, 0, 0, 1)}
        kind = "geometry_msgs/msg/TransformStamped"
        return message(kind, header__frame_id=parent, child_frame_id=child, **fields)

    entries, expected = drive(100)
    for k in range(1, 5):
        both = [transform("odom", "base_link", k), transform("base_link", "imu_link", 0.5)]
        entries.append(
            ("/tf", START_NS + k * 10**8, message("tf2_msgs/msg/TFMessage", transforms=both))
        )
    samples, log = read(write_ros2(tmp_path / "bag", entries))
    assert samples == [edge("base_link", "imu_link", 0.5), *expected]
    assert not log.warnings
