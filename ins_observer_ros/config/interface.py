"""The parameters that say where samples come from and how estimates are published."""

from .parameter import Parameter

# fmt: off
INTERFACE_PARAMETERS = (
    Parameter("imu.topic", "imu/data", "Topic of the Imu messages."),
    Parameter("gnss.topic", "gps/fix", "Topic of the NavSatFix messages."),
    Parameter("position.type", "none", "Take positions of this type in place of GNSS fixes.",
              choices=("none", "point", "pose", "pose_with_covariance", "odometry")),
    Parameter("position.topic", "position", "Topic of the positions."),
    Parameter("velocity.topic", "", "Topic of the GNSS velocity; empty for none."),
    Parameter("velocity.type", "twist_with_covariance", "Type of the GNSS velocity.",
              choices=("twist_with_covariance", "twist_stamped")),
    Parameter("wheel.topic", "", "Topic of the wheel speed; empty for none."),
    Parameter("wheel.type", "odometry", "Type of the wheel speed.",
              choices=("odometry", "twist", "twist_stamped", "twist_with_covariance")),
    Parameter("heading.topic", "", "Topic of a dual-antenna or compass heading; empty for none."),
    Parameter("heading.type", "compass", "compass: a QuaternionStamped, clockwise from north. "
              "quaternion, imu: a QuaternionStamped or an Imu's orientation, in ENU.",
              choices=("compass", "quaternion", "imu")),
    Parameter("mag.topic", "", "Topic of the MagneticField messages; empty for none."),
    Parameter("map_frame", "map", "The Earth-fixed frame: east, north, up at the datum."),
    Parameter("odom_frame", "odom", "The frame that may drift but never jumps."),
    Parameter("tf.mode", "map_to_base", "The transforms to publish. map_to_odom: another node owns "
              "odom to base. both: map to odom, and an odom to base of our own.",
              choices=("map_to_base", "map_to_odom", "both", "none")),
    Parameter("odom.topic", "odom", "For tf.mode map_to_odom: the Odometry of the node that owns "
              "odom to base."),
    Parameter("tf.time_offset", 0.0, "Added to the stamp of the transform from the map frame.",
              "s", (-5.0, 5.0)),
    Parameter("max_output_rate", 0.0, "Limit on the rate of everything published per IMU message; "
              "0 for none.", "Hz", (0.0, 10000.0), live=True),
    Parameter("planar", False, "Publish height, roll and pitch as zero. The estimate stays 3D."),
    Parameter("fast_path", True, "Use the events executor and raw messages where rclpy has them."),
)
# fmt: on
