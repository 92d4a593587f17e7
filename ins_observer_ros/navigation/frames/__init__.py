"""Turns estimates into the frames of REP-105: map, odom and the base. It does not need ROS."""
