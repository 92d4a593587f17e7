"""ROS messages, typed or as bytes, without ROS."""
