"""One walker with its random stream and its measurements: all that a checkpoint needs of it."""

from dataclasses import dataclass, field

import numpy as np

from fmc_core.mcmc.state import Walker

# The sums that every run has.
SNAPSHOT_MASS, LYAPUNOV = "_mass", "lyapunov"
LARGEST_EXPONENT = "_largest_exponent"  # of each orbit, and its square


@dataclass
class Replica:
    index: int
    rng: np.random.Generator
    walker: Walker
    saddle: np.ndarray  # points from the middle of long orbits
    # Sums over snapshots, each (batch, t, column). `_mass` normalises the others.
    sums: dict[str, np.ndarray] = field(default_factory=dict)
    residual: float = 0.0  # the largest |F(z_n) − z_{n+1}| seen
    # The exact engine's z_0, now and for each kept orbit, as decimals.
    start: list[str] = field(default_factory=list)
    kept_starts: dict[str, list[str]] = field(default_factory=dict)
