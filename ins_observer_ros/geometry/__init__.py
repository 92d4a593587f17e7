"""Rotations, poses, models of the Earth and strapdown integration."""
