"""One HTML page that needs no other file."""

import base64
import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import jinja2
import numpy as np

from fmc_core.pipeline.paper import comparison, efficiency
from fmc_core.pipeline.paper.runs import FIGURES
from fmc_core.pipeline.planning.cases import Planned, certificate_file
from fmc_core.pipeline.planning.config import METHODS
from fmc_core.pipeline.planning.markers import remove_false_markers
from fmc_core.pipeline.planning.plan import Plan
from fmc_core.pipeline.summaries.loading import load
from fmc_core.pipeline.summaries.scan import Scan
from fmc_core.pipeline.summaries.troubles import troubles
from fmc_core.runtime.method import Method
from fmc_core.runtime.registry import find_method
from fmc_core.runtime.result import Result, Table, with_error
from fmc_core.runtime.storage.atomic import write_atomically
from fmc_core.runtime.storage.tables import Row, read_rows, write_rows
from fmc_core.runtime.terminal.readable import value_or_reason

Results = dict[str, Result]  # by the run's name
Images = dict[str, str]  # in base 64, by name


def _rows(table: Table) -> list[dict[str, str]]:
    def text(value: np.number) -> str:
        return f"{value:,}" if isinstance(value, np.integer) else f"{value:.6g}"

    return [dict(zip(table, map(text, row), strict=True)) for row in zip(*table.values(), strict=True)]


def _witness_rows(result: Result) -> list[dict[str, str]]:
    return [
        {
            "the witness checked": check["checked"],
            f"to {find_method(result.kind).depth}": str(check["depth"]),
            "worst deviation in errors": "–" if check["deviation"] is None else f"{check['deviation']:.1f}",
            "agrees": "yes" if check["agrees"] else "NO",
        }
        for check in result.witness.values()
    ]


def _run_entry(name: str, result: Result) -> dict[str, object]:
    headline = find_method(result.kind).headline.items()
    return {
        "name": name,
        "title": result.title,
        "converged": result.converged,
        "doubts": result.why_not_converged,
        "notes": result.notes,
        "witness": _witness_rows(result),
        "headline": "; ".join(f"{symbol} = {value_or_reason(result, key)}" for key, symbol in headline),
        "settings": {key: value for key, value in result.settings.items() if value not in (None, {})},
        "refinements": _rows(result.refinements),
        "jobs": [
            {key: job[key] for key in ("started", "ranks", "nodes", "mpi", "platform")}
            for job in result.provenance
        ],
    }


def _sections(plan: Plan, results: Results) -> Iterator[dict[str, object]]:
    """Of each method that has a heading, with the table and the figures of each of its runs."""
    for method in (each for each in METHODS if each.heading):
        entries = []
        for name, result in _of(method, results).items():
            folder = plan.out / method.folder / name
            images = _images(folder, method.draw(result, folder))
            entries.append(_run_entry(name, result) | {"rows": method.report_rows(result), "images": images})
        if entries:
            yield {"id": f"{method.settings.KIND}s", "method": method, "entries": entries}


def _of(method: Method, results: Results) -> Results:
    return {name: result for name, result in results.items() if result.kind == method.settings.KIND}


def _versions(results: list[Result]) -> list[dict[str, str]]:
    seen: dict[str, set[str]] = {name: {metadata.version(name)} for name in ("snakemake", "matplotlib")}
    for job in (job for result in results for job in result.provenance):
        for name, version in job["versions"].items():
            seen.setdefault(name, set()).add(version)
    return [{"package": name, "version": ", ".join(sorted(seen[name]))} for name in sorted(seen)]


def _engine_rows(file: Path) -> list[dict[str, str]]:
    rows = []
    for row in read_rows(file):
        pairs = {name: (row[f"ln_rho_{name}"], row[f"ln_rho_{name}_err"]) for name in ("shadow", "exact")}
        cells = {f"ln ρ, {name}": with_error(*map(float, pair)) for name, pair in pairs.items()}
        cells |= {"deviation in errors": f"{float(row['deviation']):.1f}", "agree": row["agree"]}
        rows.append({"t": row["t"]} | cells)
    return rows


def _results(plan: Plan, runs: Iterable[Planned]) -> Results:
    def order(run: Planned) -> tuple[int, str]:
        return METHODS.index(run.method), re.sub(r"\d+", lambda number: number[0].zfill(8), run.name)

    return {run.name: load(plan.out / run.folder) for run in sorted(runs, key=order)}


def _images(folder: Path, names: Iterable[str]) -> Images:
    return {name: base64.b64encode((folder / f"{name}.png").read_bytes()).decode() for name in names}


def write(plan: Plan) -> None:
    results, folder = _results(plan, plan.sampled), plan.out / "figures"
    names = [*(FIGURES if plan.paper else ()), *["efficiency"] * bool(plan.compared)]
    for method in METHODS:
        if method.overview and (own := _of(method, results)):
            method.overview.draw(folder, own)
            names.append(method.overview.name)
    _write_page(plan, results, efficiency.efficiency_rows(plan), _images(folder, names), [])


def _write_scan(plan: Plan, results: Results) -> dict[str, object]:
    """After a failure too, since a scan often reaches values at which nothing escapes."""
    scan, folder = Scan(plan, results), plan.out / "figures"
    write_rows(plan.out / "scan.tsv", scan.rows())
    for of_an_earlier_config in folder.glob("scan-[0-9]*-*.p[dn][fg]"):
        of_an_earlier_config.unlink()
    scan.draw(folder)
    for name in ("fit.tsv", "fit.txt"):
        (plan.out / name).unlink(missing_ok=True)
    if fits := [each for of_a_figure in scan.fits.values() for each in of_a_figure]:
        write_rows(plan.out / "fit.tsv", [each.row() for each in fits])
        write_atomically(plan.out / "fit.txt", "".join(f"{each}\n" for each in fits))
    images = _images(folder, [*(name for each in scan.maps for name in each.figures.values()), *scan.fits])
    return {"maps": scan.maps, "images": images, "rows": scan.readable_rows(), "fits": scan.fits}


def write_partial(plan: Plan, failed_logs: list[Path]) -> None:
    """After a failure: the failed jobs, and what the others have finished."""

    remove_false_markers(plan)

    def is_done(run: Planned) -> bool:
        return (plan.out / plan.runs[run.folder].marker).exists()

    done = (case for case in plan.cases if all(map(is_done, case.runs)))
    cases = [case for case in done if certificate_file(plan.out / case.run.folder, case.orbits).exists()]
    rows, images = efficiency.efficiency_rows(replace(plan, cases=cases)), {}
    if rows:
        with tempfile.TemporaryDirectory() as folder:
            efficiency.draw_figure(plan, rows, Path(folder))
            images = _images(Path(folder), ["efficiency"])
    _write_page(plan, _results(plan, filter(is_done, plan.sampled)), rows, images, failed_logs)


def _write_page(
    plan: Plan, results: Results, rows: list[Row], images: Images, failed_logs: list[Path]
) -> None:
    has_paper = plan.paper and not failed_logs
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    page = templates.get_template("report.html.jinja").render(
        troubles=troubles(plan, results, failed_logs),
        planned=len(plan.sampled),
        bounds=[
            run.name
            for run in plan.sampled
            if run.name in results and run.is_expected_bound(results[run.name])
        ],
        scan=_write_scan(plan, results),
        has_cases=bool(plan.compared),
        overviews=[each.overview for each in METHODS if each.overview and each.overview.name in images],
        sections=list(_sections(plan, results)),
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
