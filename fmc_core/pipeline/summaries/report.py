"""One HTML page that needs no other file."""

import base64
import re
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import jinja2
import numpy as np

from fmc_core.methods.escape_time import convergence
from fmc_core.methods.escape_time.figures import draw_run
from fmc_core.methods.tilted import figures
from fmc_core.pipeline.paper import comparison, efficiency
from fmc_core.pipeline.paper.runs import FIGURES
from fmc_core.pipeline.planning.cases import Planned, certificate_file
from fmc_core.pipeline.planning.markers import remove_false_markers
from fmc_core.pipeline.planning.plan import Plan
from fmc_core.pipeline.summaries.loading import load
from fmc_core.pipeline.summaries.scan import Scan
from fmc_core.pipeline.summaries.troubles import troubles
from fmc_core.runtime.labels import title, with_error
from fmc_core.runtime.result import Result, Table
from fmc_core.runtime.storage.atomic import write_atomically
from fmc_core.runtime.storage.tables import read_rows, write_rows
from fmc_core.runtime.terminal.readable import value_or_reason

_PRESSURE = ("pressure", "slope", "rate")


def _rows(table: Table) -> list[dict[str, str]]:
    def text(value: np.number) -> str:
        return f"{value:,}" if isinstance(value, np.integer) else f"{value:.6g}"

    return [dict(zip(table, map(text, row), strict=True)) for row in zip(*table.values(), strict=True)]


def _witness_rows(result: Result) -> list[dict[str, str]]:
    return [
        {
            "the witness checked": check["checked"],
            "to n" if result.pressure else "to t": str(check["depth"]),
            "worst deviation in errors": "–" if check["deviation"] is None else f"{check['deviation']:.1f}",
            "agrees": "yes" if check["agrees"] else "NO",
        }
        for check in result.witness.values()
    ]


def _run_entry(name: str, result: Result) -> dict[str, object]:
    return {
        "name": name,
        "title": title(result),
        "converged": result.converged,
        "doubts": result.why_not_converged,
        "notes": result.notes,
        "witness": _witness_rows(result),
        "kappa": value_or_reason(result, "kappa"),
        "lambda": value_or_reason(result, "lambda"),
        "settings": {key: value for key, value in result.settings.items() if value not in (None, {})},
        "refinements": _rows(result.refinements),
        "jobs": [
            {key: job[key] for key in ("started", "ranks", "nodes", "mpi", "platform")}
            for job in result.provenance
        ],
    }


def _tilt_entry(plan: Plan, name: str, result: Result) -> dict[str, object]:
    table, folder = result.pressure, plan.out / "tilts" / name
    if not all((folder / f"{figure}.png").exists() for figure in figures.NAMES):
        draw_run(result, folder)
    rows = [
        {"β": f"{beta:g}"}
        | {column: with_error(table[column][row], table[f"{column}_err"][row]) for column in _PRESSURE}
        | {
            "round trips": f"{table['round_trips'][row]:,}",
            "converged": "yes" if table["converged"][row] else "NO",
        }
        for row, beta in enumerate(table["beta"])
    ]
    entropy = value_or_reason(result, "topological_entropy")
    return _run_entry(name, result) | {
        "pressure": rows,
        "entropy": entropy,
        "images": _images(folder, figures.NAMES),
    }


def _versions(results: list[Result]) -> list[dict[str, str]]:
    seen: dict[str, set[str]] = {name: {metadata.version(name)} for name in ("snakemake", "matplotlib")}
    for job in (job for result in results for job in result.provenance):
        for name, version in job["versions"].items():
            seen.setdefault(name, set()).add(version)
    return [{"package": name, "version": ", ".join(sorted(seen[name]))} for name in sorted(seen)]


def _engine_rows(file: Path) -> list[dict[str, str]]:
    return [
        {"t": row["t"]}
        | {
            f"ln ρ, {engine}": with_error(float(row[f"ln_rho_{engine}"]), float(row[f"ln_rho_{engine}_err"]))
            for engine in ("shadow", "exact")
        }
        | {"deviation in errors": f"{float(row['deviation']):.1f}", "agree": row["agree"]}
        for row in read_rows(file)
    ]


def _results(plan: Plan, walks: Iterable[Planned]) -> dict[str, Result]:
    in_order = sorted(walks, key=lambda walk: re.sub(r"\d+", lambda number: number[0].zfill(8), walk.name))
    return {walk.name: load(plan.out / walk.folder) for walk in in_order}


def _images(folder: Path, names: Iterable[str]) -> dict[str, str]:
    return {name: base64.b64encode((folder / f"{name}.png").read_bytes()).decode() for name in names}


def write(plan: Plan) -> None:
    results = _results(plan, plan.walks)
    if results:
        convergence.draw(plan.out / "figures", results)
    names = [
        *(FIGURES if plan.paper else ()),
        *["efficiency"] * bool(plan.cases),
        *["convergence"] * bool(results),
    ]
    results |= _results(plan, plan.tilts)
    _write_page(plan, results, efficiency.efficiency_rows(plan), _images(plan.out / "figures", names), [])


def _write_scan(plan: Plan, results: dict[str, Result]) -> dict[str, object]:
    """After a failure too, since a scan often reaches values at which nothing escapes."""
    scan, folder = Scan(plan, results), plan.out / "figures"
    write_rows(plan.out / "scan.tsv", scan.rows())
    for of_an_earlier_config in folder.glob("scan-[0-9]*-*.p[dn][fg]"):
        of_an_earlier_config.unlink()
    scan.draw(folder)
    images = _images(folder, (name for each in scan.maps for name in each.figures.values()))
    return {"maps": scan.maps, "images": images, "rows": scan.readable_rows()}


def write_partial(plan: Plan, failed_logs: list[Path]) -> None:
    """After a failure: the failed jobs, and what the others have finished."""

    remove_false_markers(plan)

    def is_done(run: Planned) -> bool:
        return (plan.out / plan.runs[run.folder].marker).exists()

    cases = [
        case
        for case in plan.cases
        if is_done(case.walk)
        and is_done(case.baseline)
        and certificate_file(plan.out / case.walk.folder, case.orbits).exists()
    ]
    rows, images = efficiency.efficiency_rows(replace(plan, cases=cases)), {}
    if rows:
        with tempfile.TemporaryDirectory() as folder:
            efficiency.draw_figure(plan, rows, Path(folder))
            images = _images(Path(folder), ["efficiency"])
    _write_page(plan, _results(plan, filter(is_done, plan.sampled)), rows, images, failed_logs)


def _write_page(
    plan: Plan,
    results: dict[str, Result],
    rows: list[efficiency.Row],
    images: dict[str, str],
    failed_logs: list[Path],
) -> None:
    has_paper = plan.paper and not failed_logs
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = templates.get_template("report.html.jinja").render(
        troubles=troubles(plan, results, failed_logs),
        planned=len(plan.sampled),
        bounds=[
            run.name for run in plan.walks if run.name in results and run.is_expected_bound(results[run.name])
        ],
        scan=_write_scan(plan, results),
        has_cases=bool(plan.cases),
        tilts=[_tilt_entry(plan, name, result) for name, result in results.items() if result.pressure],
        images=images,
        efficiency=efficiency.readable_rows(rows),
        notes=efficiency.notes(rows),
        comparison=has_paper and comparison.readable_rows(read_rows(plan.out / "comparison.tsv")),
        engines=has_paper and _engine_rows(plan.out / "engines.tsv"),
        runs=[_run_entry(name, result) for name, result in results.items()],
        config=plan.config.model_dump_json(indent=2, exclude={"out"}, exclude_defaults=True),
        versions=_versions(list(results.values())),
    )
    write_atomically(plan.out / "report.html", page)
