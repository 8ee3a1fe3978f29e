"""How many orbits escape at each time t, and what the long ones are like: `fmc sample`."""
