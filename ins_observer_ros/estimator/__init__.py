"""The estimator. Start reading at ``cascade``.

It does not depend on clocks, on ROS frames or on any particular sensor.
"""
