"""Figure 3: the acceptance on the Cantor set, with σ(t) falling too slowly, at λ_L, and too fast."""

from pathlib import Path

from fmc_core.runtime.figures import BLUE, GREEN, POINTS, VERMILION, figure
from fmc_core.runtime.result import Result
from fmc_core.runtime.storage.tables import write_rows

_SERIES = (("<", VERMILION, "v"), ("=", BLUE, "o"), (">", GREEN, "^"))


def draw(folder: Path, *runs: Result) -> None:
    rows = []
    with figure(folder, "acceptance", (4.6, 3.3)) as drawing:
        axes = drawing.subplots()
        for run, (relation, colour, marker) in zip(runs, _SERIES, strict=True):
            rate = run.ln_sigma[0] - run.ln_sigma[1]
            label = rf"$\lambda = {rate:.3f} {relation} \lambda_L$" + ", unconverged" * (not run.converged)
            points = (run.t, run.acceptance, run.acceptance_err)
            axes.errorbar(*points, color=colour, marker=marker, label=label, **POINTS)
            for t, value, error in zip(*points, strict=True):
                row = {"lambda": rate, "t": t, "acceptance": value, "acceptance_err": error}
                rows.append(row | {"converged": run.converged})
        axes.set(xlabel="escape time $t$", ylabel="acceptance $A(t)$", xlim=(0, None), ylim=(0, 1))
        axes.legend(loc="upper left", reverse=True)
    write_rows(folder / "acceptance.tsv", rows)
