"""Readers for PX4 and ArduPilot logs."""
