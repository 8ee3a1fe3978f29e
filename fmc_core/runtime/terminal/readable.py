"""Results as people read them."""

import re
from collections.abc import Mapping, Sequence

from tabulate import tabulate

from fmc_core.runtime.registry import find_method
from fmc_core.runtime.result import Result, with_error

Rows = Sequence[Mapping[str, object]]


def value_or_reason(result: Result, name: str) -> str:
    if result[name] is None:
        return f"none: {result[f'why_no_{name}']}"
    text, systematic = with_error(result[name], result[f"{name}_err"]), result.summary.get(f"{name}_sys_err")
    if systematic and systematic > (result[f"{name}_stat_err"] or 0):
        text += f" (statistical {result[f'{name}_stat_err']:.1g}, systematic {systematic:.1g})"
    if name == "kappa" and (unseen := result.summary.get("unseen_fraction")):
        text += f", but {100 * unseen:.3g}% of the orbits crossed the escape region unseen"
    return text


def plain_table(rows: Rows) -> str:
    return tabulate(rows, headers="keys", disable_numparse=True)


def markdown_table(rows: Rows) -> str:
    def escaped(value: object) -> str:
        return re.sub(r"([\\|<>*`\[\]&])", r"\\\1", " ".join(str(value).split()))

    cells = [{name: escaped(value) for name, value in row.items()} for row in rows]
    return tabulate(cells, headers="keys", tablefmt="github", disable_numparse=True) + "\n"


def describe(result: Result) -> str:
    summary, method = result.summary, find_method(result.kind)
    lines = method.describe(result) | {"CPU seconds": f"{summary['total_cpu_seconds']:.1f}"}
    if summary["witness"]:
        checks = summary["witness"].items()
        depths = (f"{name} to {method.depth} = {check['depth']}" for name, check in checks)
        lines["witness"] = ", ".join(depths).replace("_", " ")
    if summary["notes"]:
        lines["note"] = "; ".join(summary["notes"])
    lines["converged"] = "yes" if summary["converged"] else "NO: " + "; ".join(summary["why_not_converged"])
    return listed(result.title, lines)


def listed(heading: str, lines: Mapping[str, str]) -> str:
    return "\n".join([heading, *(f"  {name:<17} {text}" for name, text in lines.items())])
