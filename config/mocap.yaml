# Motion capture or UWB in place of GNSS. The positions' frame must have z up.
/**:
  ros__parameters:
    position.type: pose  # or point, pose_with_covariance, odometry
    position.topic: position
    position.default_sd: 0.005  # m, for messages with no covariance; about 0.2 for UWB
