# A simulated robot with wheels and an IMU, for docs/getting-started.md.
# Give this file to replay_node, and to observer_node after odometry.yaml.
/**:
  ros__parameters:
    wheel.topic: odom

observer_node:
  ros__parameters:
    use_sim_time: true

replay_node:
  ros__parameters:
    duration: 31.0  # s
    gnss.topic: ""
    sim.trajectory: slow_robot
    sim.gyro_bias: [0.0, 0.0, 0.01]  # rad/s: 17 degrees in 30 s, unless it is estimated
    sim.gyro_noise: 0.0003
    sim.accel_noise: 0.003
