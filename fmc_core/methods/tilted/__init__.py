"""Large deviations of Birkhoff sums and finite-time Lyapunov exponents: `fmc tilt`."""
