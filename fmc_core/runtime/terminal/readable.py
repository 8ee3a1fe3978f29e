"""Results as people read them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from tabulate import tabulate

from fmc_core.runtime.labels import title, with_error

if TYPE_CHECKING:
    from fmc_core.methods.search.trajectory import Trajectory
    from fmc_core.pipeline.planning.plan import Plan
    from fmc_core.runtime.result import Result

Rows = Sequence[Mapping[str, object]]


def value_or_reason(result: "Result", name: str) -> str:
    if result[name] is None:
        return f"none: {result[f'why_no_{name}']}"
    text, systematic = with_error(result[name], result[f"{name}_err"]), result.summary.get(f"{name}_sys_err")
    if systematic and systematic > (result[f"{name}_stat_err"] or 0):
        text += f" (statistical {result[f'{name}_stat_err']:.1g}, systematic {systematic:.1g})"
    return text


def verdict(is_converged: bool, is_expected_bound: bool) -> str:
    return "yes" if is_converged else "a bound, as expected" if is_expected_bound else "NO"


def plain_table(rows: Rows) -> str:
    return tabulate(rows, headers="keys", disable_numparse=True)


def markdown_table(rows: Rows) -> str:
    def escaped(value: object) -> str:
        return re.sub(r"([\\|<>*`\[\]&])", r"\\\1", " ".join(str(value).split()))

    cells = [{name: escaped(value) for name, value in row.items()} for row in rows]
    return tabulate(cells, headers="keys", tablefmt="github", disable_numparse=True) + "\n"


def describe(result: "Result") -> str:
    if result.pressure:
        return _listed(title(result), _tilted_lines(result) | _closing_lines(result, "n"))
    summary, ln_10 = result.summary, math.log(10)
    lines = {"log10 rho(t_max)": with_error(result.ln_rho[-1] / ln_10, result.ln_rho_err[-1] / ln_10)}
    if "interval" in summary:
        lines["time"] = (
            f"t counts intervals of {summary['interval']:.6g}; rates are per unit of the flow's time"
        )
    lines["kappa"] = value_or_reason(result, "kappa")
    if "samples" in summary:
        lines["samples"] = f"{summary['samples']:,}"
    else:
        lines["lambda"] = value_or_reason(result, "lambda")
        if summary["information_dimension"] is not None:
            dimension = value_or_reason(result, "information_dimension")
            lines["info. dimension"] = f"{dimension} if the system is typical, and otherwise an upper bound"
        for name, average in summary["observables"].items():
            means, errors = (each if isinstance(each, list) else [each] for each in average.values())
            lines[f"<{name}>"] = ", ".join(map(with_error, means, errors))
        lines |= {f"<{name}>": f"none: {reason}" for name, reason in summary["why_no_mean"].items()}
        lines["round trips"] = f"{summary['round_trips']:,}"
    if summary.get("energy_drift") is not None:
        lines["energy drift"] = f"{summary['energy_drift']:.1e} at most, along the longest orbits"
    if summary["never_escaping_fraction"]:
        fraction = with_error(summary["never_escaping_fraction"], summary["never_escaping_fraction_err"])
        lines["never escaping"] = f"{fraction} of the box, by t = {summary['never_escaping_horizon']:,}"
    return _listed(title(result), lines | _closing_lines(result, "t"))


def _tilted_lines(result: "Result") -> dict[str, str]:
    lines, table = {}, result.pressure
    if "interval" in result.summary:
        lines["time"] = f"n counts intervals of {result.interval:.6g}; rates are per unit of the flow's time"
    for row, beta in enumerate(table["beta"]):
        doubt = "" if table["converged"][row] else ", NOT converged"
        lines[f"P({beta:.12g})"] = with_error(table["pressure"][row], table["pressure_err"][row]) + doubt
    lines |= {name: value_or_reason(result, name) for name in ("kappa", "lambda")}
    lines["top. entropy"] = value_or_reason(result, "topological_entropy")
    if len(s := result.distribution["s"]):
        least = result.distribution["ln_p"].min() / math.log(10)
        lines["density"] = f"of s from {s[0]:.4g} to {s[-1]:.4g}, down to log10 p = {least:z.1f}"
    return lines | {"round trips": f"{result.round_trips:,}"}


def _closing_lines(result: "Result", level: str) -> dict[str, str]:
    summary = result.summary
    lines = {"CPU seconds": f"{summary['total_cpu_seconds']:.1f}"}
    if summary["witness"]:
        lines["witness"] = ", ".join(
            f"{name.replace('_', ' ')} to {level} = {check['depth']}"
            for name, check in summary["witness"].items()
        )
    if summary["notes"]:
        lines["note"] = "; ".join(summary["notes"])
    lines["converged"] = "yes" if summary["converged"] else "NO: " + "; ".join(summary["why_not_converged"])
    return lines


def describe_search(found: "Trajectory") -> str:
    summary = found.summary
    lines = {"largest jump": f"{summary['largest_jump']:.1e}"}
    if summary.get("energy_drift") is not None:
        lines["energy drift"] = f"{summary['energy_drift']:.1e}"
    lines |= {"CPU seconds": f"{summary['cpu_seconds']:.1f}", "note": "; ".join(summary["notes"])}
    return _listed(title(found), lines)


def _listed(heading: str, lines: Mapping[str, str]) -> str:
    return "\n".join([heading, *(f"  {name:<17} {text}" for name, text in lines.items())])


def estimate_table(plan: "Plan") -> str:
    rows = [
        {
            "run": folder,
            "ranks": run.ranks,
            "minutes asked": plan.needs(run).minutes,
            "MB a rank": plan.needs(run).megabytes,
            "core-hours": f"{plan.needs(run).core_hours:.3g}",
        }
        for folder, run in sorted(plan.runs.items(), key=lambda item: plan.needs(item[1]).core_hours)
    ]
    return f"{plain_table(rows)}\n\nAbout {plan.core_hours:.3g} core-hours in all, within a factor of 3."
