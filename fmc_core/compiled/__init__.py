"""Turns a traced map into vector instructions that Numba kernels can call."""
