"""The parameters that say how estimates are published."""

from ..parameter import Parameter

LOCAL_MODES = ("odom_to_base", "odom_only")
"""The values of tf.mode that publish everything in odom and use no fixes."""

# fmt: off
INTERFACE_PARAMETERS = (
    Parameter("map_frame", "map", "The Earth-fixed frame: east, north, up at the datum."),
    Parameter("odom_frame", "odom", "The frame that may drift but never jumps."),
    Parameter("tf.mode", "map_to_base", "The transforms to publish. map_to_odom: another node "
              "publishes odom to base. both: this node publishes map to odom and odom to base. "
              "odom_to_base: another node publishes map to odom, so no fixes are used and the "
              "Odometry is in odom. odom_only: the same without the transform.",
              choices=("map_to_base", "map_to_odom", "both", "none", *LOCAL_MODES)),
    Parameter("odom.topic", "odom", "For tf.mode map_to_odom: the Odometry of the node that "
              "publishes odom to base. Empty: that transform is read from /tf."),
    Parameter("output.topic", "odometry/filtered", "Topic on which the Odometry is published."),
    Parameter("tf.time_offset", 0.0, "Added to the stamp of the transform from the map frame, "
              "or with odom_to_base from the odom frame.", "s", (-5.0, 5.0)),
    Parameter("max_output_rate", 0.0, "Limit on the rate of everything published per IMU message; "
              "0 for none.", "Hz", (0.0, 10000.0), live=True),
    Parameter("predict", "never", "Keeps the output at max_output_rate. when_late: predicts it "
              "while the sensors are slower or silent. always: predicts it to the current time.",
              choices=("never", "when_late", "always")),
    Parameter("planar", False, "Publish height, roll and pitch as zero. The estimate stays 3D."),
    Parameter("fast_path", True, "Decode the sensors' messages from their bytes. false: rclpy "
              "decodes them, which is slower."),
)
# fmt: on
