"""The navigator: samples in, estimates out."""
