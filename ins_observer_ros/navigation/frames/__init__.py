"""From estimates to the frames of REP-105: map, odom and the base. Needs no ROS."""
