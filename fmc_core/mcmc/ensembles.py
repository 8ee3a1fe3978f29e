"""Every ensemble, by the name that a run's settings give."""

from fmc_core.mcmc.ensemble import MakeEnsemble
from fmc_core.methods.escape_time.ensemble import make as escape_time
from fmc_core.methods.tilted.ensemble import make as tilted

ENSEMBLES: dict[str, MakeEnsemble] = {"escape_time": escape_time, "tilted": tilted}
