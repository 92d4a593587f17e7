"""Reads recordings, and converts ROS messages. Nothing here needs a ROS installation."""
