"""Engines and moves: they advance a walker. No MPI, no files."""
