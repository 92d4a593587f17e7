# observer.launch.py starts from this file. The defaults need no change to navigate; these are the
# parameters that most often do change. docs/parameters.md lists them all.
/**:
  ros__parameters:
    imu.topic: imu/data
    gnss.topic: gps/fix

    # map_to_base, map_to_odom (another node owns odom), both, odom_to_base (another node owns map),
    # or none.
    tf.mode: map_to_base

    # A fixed origin makes the map frame the same on every run. Without it: the first good fix.
    # datum: [48.0, 11.0]
    # datum_altitude: 500.0

    # How much older a fix is than its stamp, in seconds. `ins-observer check` measures it.
    # gnss.delay: 0.1

    # The mounting comes from /tf_static. Without that, give it here, in the base frame.
    # imu.rpy: [0.0, 0.0, 0.0]
    # gnss.offset: [0.0, 0.0, 0.5]

    # A slow ground robot accelerates too little to show its heading, and needs one of these.
    # vehicle: wheeled
    # wheel.topic: odom
