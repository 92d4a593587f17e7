# demo.launch.py and `make demo` give this file to both nodes.
/**:
  ros__parameters:
    # With one origin, the estimate and ground_truth are in the same map frame.
    datum: [48.0, 11.0]
    datum_altitude: 500.0

observer_node:
  ros__parameters:
    estimator: cascade  # or observer, or paper for the paper's fixed gains

replay_node:
  ros__parameters:
    sim.trajectory: paper  # or figure_eight, car, slow_robot, multirotor
    sim.start_yaw: 3.11  # rad: the observer starts 178 degrees wrong
    sim.fix_rate: 10.0  # Hz
    # sim.fix_noise: 0.5
    # sim.gyro_bias: [0.0, 0.0, 0.01]
