"""Every ensemble, by the name that a run's settings give."""

from fmc_core.ensembles import escape_time, tilted
from fmc_core.ensembles.protocol import MakeEnsemble

ENSEMBLES: dict[str, MakeEnsemble] = {"escape_time": escape_time.make, "tilted": tilted.make}
