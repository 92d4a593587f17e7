"""Reading and writing: ROS messages and recordings, without ROS."""
