"""Finds wrong signs, axes, units, delays and mountings from raw data, without using the filter."""
