"""What is kept across restarts: the calibration, the datum and the last pose."""
