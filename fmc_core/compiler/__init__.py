"""Turns a system into vector instructions that Numba kernels can call, and compiles those."""
