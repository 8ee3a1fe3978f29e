"""Figure 4: ρ(t), H(t), σ(t) and A(t) for N = 2."""

from pathlib import Path

import numpy as np

from fmc_core.runtime.figures import BLUE, GREY, POINTS, VERMILION, Style, figure, inset
from fmc_core.runtime.result import Result
from fmc_core.runtime.storage.tables import write_columns

_PUBLISHED_RATE = 1.33  # Sweet, Nusse and Yorke (2001), as the paper quotes it


def draw(folder: Path, walk: Result, uniform: Result) -> None:
    t = walk.t
    small: Style = POINTS | {"color": BLUE, "marker": "o", "markersize": 1.5, "elinewidth": 0.5}
    rho, chance, sigma = np.exp([walk.ln_rho, uniform.ln_rho, walk.ln_sigma])
    late = t > t[-1] // 4
    guide = np.exp(np.mean((walk.ln_sigma + _PUBLISHED_RATE * t)[late]) - _PUBLISHED_RATE * t)
    label = "flat histogram" + ", unconverged" * (not walk.converged)
    with figure(folder, "flat_histogram", (7.2, 3.3)) as drawing:
        left, right = drawing.subplots(1, 2)
        left.errorbar(t, rho, rho * walk.ln_rho_err, color=BLUE, label=label)
        hollow: Style = POINTS | {"color": VERMILION, "marker": "o", "markerfacecolor": "none"}
        errors = 0.99 * chance * uniform.ln_rho_err
        left.errorbar(t, chance, errors, label="uniform, same iterations", **hollow)
        left.set(ylabel=r"$\rho(t)$", ylim=(np.nanmin(rho) / 1e3, 3))
        histogram = inset(left, (0.15, 0.12, 0.38, 0.25), "$t$", r"$H(t)/\langle H \rangle$")
        histogram.errorbar(t, walk.visits / walk.visits.mean(), walk.visits_err / walk.visits.mean(), **small)
        histogram.set(ylim=(0, 2), xlim=(0, t[-1] + 1))

        right.errorbar(t, sigma, sigma * walk.ln_sigma_err, color=BLUE, marker="o", label=label, **POINTS)
        right.plot(t, guide, "--", color=GREY, label=rf"$\propto e^{{-{_PUBLISHED_RATE}\,t}}$")
        right.set(ylabel=r"$\sigma(t)$", ylim=(np.nanmin(sigma) / 1e4, 30))
        acceptance = inset(right, (0.15, 0.12, 0.38, 0.25), "$t$", "$A(t)$")
        acceptance.errorbar(t, walk.acceptance, walk.acceptance_err, **small)
        acceptance.set(ylim=(0, 1), xlim=(0, t[-1] + 1))
        for axes, letter in ((left, "a"), (right, "b")):
            axes.set(yscale="log", xlabel="escape time $t$", xlim=(0, t[-1] + 1))
            axes.set_title(f"({letter})", loc="left")
            axes.legend(loc="upper right")
    baseline = {f"uniform_{name}": uniform[name] for name in ("ln_rho", "ln_rho_err", "visits")}
    write_columns(folder / "flat_histogram.tsv", walk.density | baseline)
