"""The state file, which keeps the calibration, the datum and the last pose across restarts."""
