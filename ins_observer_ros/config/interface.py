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
)
# fmt: on
