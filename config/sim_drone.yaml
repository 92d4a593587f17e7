# A simulated multirotor on MAVROS's topics, for docs/getting-started.md.
# Give this file to both nodes, after drone.yaml.
/**:
  ros__parameters:
    # With one origin, the estimate and ground_truth are in the same map frame.
    datum: [48.0, 11.0]
    datum_altitude: 500.0

observer_node:
  ros__parameters:
    use_sim_time: true

replay_node:
  ros__parameters:
    duration: 21.0  # s
    sim.trajectory: multirotor
    sim.start_yaw: 2.0  # rad: the observer is not told this
    sim.fix_rate: 5.0  # Hz
    sim.fix_noise: 0.5  # m
    sim.gyro_noise: 0.0003
    sim.accel_noise: 0.003
