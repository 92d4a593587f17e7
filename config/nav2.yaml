# A wheeled robot with Nav2, whose base driver publishes odom and the transform odom -> base_link.
# If nothing publishes that transform, set tf.mode to both.
/**:
  ros__parameters:
    vehicle: wheeled
    wheel.topic: odom
    standstill: true
    tf.mode: map_to_odom
    odom.topic: odom
    tf.time_offset: 0.1  # keeps map -> odom ahead of Nav2's look-ups
    planar: true
