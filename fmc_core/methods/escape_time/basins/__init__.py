"""Where the orbits of a plane of starts go, and how fractal the boundary between them is: `fmc basins`."""
