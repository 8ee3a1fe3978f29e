"""The Markov chain: the hot loop, moves, pseudo-orbits and Wang-Landau. No MPI and no files."""
