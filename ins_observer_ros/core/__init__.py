"""The mathematics. Needs only NumPy and knows nothing of samples, files or ROS."""
