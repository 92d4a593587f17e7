"""Fault detection and exclusion: the tests of each source, and the monitor that acts on them."""
