# Smooth odometry from wheels and an IMU, beside AMCL or a SLAM node that publishes map -> odom.
# Switch off the base driver's own odom -> base_link transform.
/**:
  ros__parameters:
    vehicle: wheeled
    wheel.topic: odom
    standstill: true
    tf.mode: odom_to_base
    planar: true
    max_output_rate: 50.0
    predict: when_late  # keeps that rate when the sensors are slower
