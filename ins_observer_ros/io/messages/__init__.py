"""Converts ROS messages, as objects or as serialized bytes, without importing ROS."""
