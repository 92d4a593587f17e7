"""Finds wrong signs, axes, units, delays and mountings from windows of raw data, with no filter."""
