# The observer's parameters for replay.launch.py. Topics are found by type, as by `ins-observer run`.
/**:
  ros__parameters:
    estimator: cascade

    # Where a bag has several topics of one type, choose:
    # imu.topic: /imu/data
    # gnss.topic: /fix

    # Aids in a bag are played and used only when they are named:
    # wheel.topic: /odom

    # For a bag without /tf_static:
    # imu.rpy: [0.0, 0.0, 0.0]
