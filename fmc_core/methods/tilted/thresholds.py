"""Thresholds."""

SLOWEST_DIFFUSION = 2000
