"""PX4 and ArduPilot logs."""
