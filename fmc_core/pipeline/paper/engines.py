"""Two runs of one case, level by level."""

import numpy as np

from fmc_core.runtime.result import Result, Table

LARGEST_DEVIATION = 4.0  # standard errors, for the worst of up to some tens of levels


def side_by_side(**runs: Result) -> Table:
    first, second = runs.values()
    table = {"t": first.t}
    for name, run in runs.items():
        table |= {f"ln_rho_{name}": run.ln_rho, f"ln_rho_{name}_err": run.ln_rho_err}
    deviation = (first.ln_rho - second.ln_rho) / np.hypot(first.ln_rho_err, second.ln_rho_err)
    return table | {"deviation": deviation, "agree": np.abs(deviation) < LARGEST_DEVIATION}
