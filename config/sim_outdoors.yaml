# The robot of sim_indoors.yaml with a GNSS receiver, for docs/getting-started.md.
# Give this file to replay_node, and to observer_node after nav2.yaml.
/**:
  ros__parameters:
    # With one origin, the estimate and ground_truth are in the same map frame.
    datum: [48.0, 11.0]
    datum_altitude: 500.0

observer_node:
  ros__parameters:
    use_sim_time: true
    tf.mode: both

replay_node:
  ros__parameters:
    duration: 31.0  # s
    wheel.topic: odom
    sim.trajectory: slow_robot
    sim.start_yaw: 2.0  # rad: the observer is not told this
    sim.fix_rate: 5.0  # Hz
    sim.fix_noise: 1.0  # m
    sim.gyro_bias: [0.0, 0.0, 0.01]  # rad/s
    sim.gyro_noise: 0.0003
    sim.accel_noise: 0.003
