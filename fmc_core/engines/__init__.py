"""What advances walkers and counts orbits. The hot loop is `loop.py`. No MPI, no files."""
