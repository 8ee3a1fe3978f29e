"""The Snakemake workflow, from a config to its tables."""

import math
import re
import shutil
import textwrap
from pathlib import Path

import pytest
from cases import LOGISTIC
from support import ROOT, SIGMAS, assert_near, density, long, numbers, refusal, run, table, tent_ln_rho

import fmc_core as fmc
from fmc_core.pipeline.paper.runs import FIGURES

CONFIG = """\
moves: isotropic
round_trips: 100
uniform_samples: 1e6
cases:
  - {N: 2, t_max: [6, 16], ranks: 2}
  - {N: 2, t_max: 200, max_steps: 2e5}
  - {map: tent, t_max: 6}
  - {map: "my <b>$(maps).py:logistic", params: {r: 4.7}, t_max: 6, observables: "my <b>$(maps).py:mean_x"}
"""
TINY = "map: tent\nt_max: 5\nmoves: isotropic\nround_trips: 40\nuniform_samples: 1e4\n"
OUT = "my results; {1} $HOME's"


def planned_jobs(command):
    listing = run(command).stdout.partition("Job stats:")[2].partition("total")[0]
    return {name: int(count) for name, count in re.findall(r"(\w+) +(\d+)", listing)}


def test_from_a_config_to_the_report_and_back():
    Path("study").mkdir()
    Path("study/my <b>$(maps).py").write_text(LOGISTIC + "def mean_x(orbit):\n    return orbit.mean()\n")
    config = Path("study/config.yaml")
    config.write_text(CONFIG)
    run(["fmc", "run", config, "--out", OUT])
    Path(OUT).rename("moved")

    shallow, deep, stopped, logistic, tent = table("moved/efficiency.tsv")
    assert [row["uniform_source"] for row in (shallow, deep)] == ["measured", "from_rho"]
    assert [row["converged"] for row in (shallow, deep, stopped, logistic)] == [
        "true",
        "true",
        "false",
        "true",
    ]
    assert (deep["certified_orbits"], deep["certified_t"]) == ("4", "16")
    assert float(stopped["log10_n_flat_bound"]) > 0
    assert "budget" in stopped["note"]
    mean_time = sum(min(t, 6) * math.exp(tent_ln_rho(t)) for t in range(1, 200))
    expected = math.log10(mean_time) - tent_ln_rho(6) / math.log(10)
    assert abs(float(tent["log10_n_uniform"]) - expected) < SIGMAS * float(tent["log10_n_uniform_err"])
    assert Path("moved", logistic["folder"], "observables.tsv").exists()
    assert "≥" in Path("moved/efficiency.md").read_text(encoding="utf-8")
    page = Path("moved/report.html").read_text(encoding="utf-8")
    assert "1 unconverged" in page and "my &lt;b&gt;" in page
    assert re.search(
        f"{stopped['folder']}.*unconverged.*budget.*results are in", page.split("<img")[0], re.DOTALL
    )
    assert page.count("the witness checked") == 4 and "No witness has checked this run" in page
    assert set(re.findall(r'(?:src|href)="(#|data:|.)', page)) == {"#", "data:"}
    assert "9 done, 1 unconverged" in run("fmc status moved").stdout

    dry_run = f"fmc run {config} --out moved -- -n"
    summaries = {"record_plan": 1, "efficiency": 1, "report": 1, "all": 1}
    assert planned_jobs(dry_run) == {}
    config.write_text(CONFIG + "  - {N: 2, t_max: 9}\n")
    assert planned_jobs(dry_run) == {"sample": 2, "certify": 1} | summaries

    config.write_text(CONFIG.replace("map: tent", "map: tent, round_trips: 900"))
    assert planned_jobs(dry_run) == {"sample": 1, "certify": 1} | summaries
    run(f"fmc run {config} --out moved")
    assert int(table("moved/efficiency.tsv")[-1]["round_trips"]) >= 900


@pytest.mark.long
def test_lost_results_are_redone_and_a_failed_case_heads_the_report():
    config = f"{TINY}cases:\n  - seed: [1, 2]\n"
    Path("config.yaml").write_text(config)
    shown = run("fmc run config.yaml").stderr
    assert re.search(r"\d done, \d running, \d waiting; roughly \d+ s left", shown)
    before, folders = numbers("results"), sorted(Path("results").glob("[cb]ase*/*"))
    densities = list(map(density, folders))
    deleted, flipped, both_damaged, intact = folders
    for file in deleted.glob("run*.h5"):
        file.unlink()
    content = (flipped / "run.h5").read_bytes()
    (flipped / "run.h5").write_bytes(content[:4000] + bytes(byte ^ 1 for byte in content[4000:]))
    for name in ("run.h5", "run.previous.h5"):
        (both_damaged / name).write_bytes(b"rubbish")
    assert planned_jobs("fmc run config.yaml -- -n")["sample"] == 3

    Path("faulty.py").write_text("def value(orbit):\n    raise RuntimeError('<i>a bad idea')\n")
    Path("faulty.yaml").write_text(config + "  - observables: faulty.py:value\n")
    run("fmc run faulty.yaml", ok=False)
    upper, _, rest = Path("results/report.html").read_text(encoding="utf-8").partition('id="efficiency"')
    assert re.search(
        r"cases/tent-t5\S+ .*failed</span>: .*&lt;i&gt;a bad idea.*\n.*logs/cases/tent-t5", upper
    )
    assert rest.count("<td>isotropic</td>") == 2
    assert re.search("failed .*a bad idea", run("fmc status results").stdout)

    run("fmc run config.yaml")
    assert (numbers("results"), list(map(density, folders))) == (before, densities)
    assert (both_damaged / "run.damaged.h5").read_bytes() == b"rubbish"
    assert len(fmc.load(intact).provenance) == 1
    assert "failed" not in Path("results/report.html").read_text(encoding="utf-8").partition("<img")[0]


@pytest.mark.long
def test_as_a_module_it_uses_the_config_that_it_is_given():
    Path("theirs.yaml").write_text("samples: [a, b]\nchaos:\n" + textwrap.indent(TINY + "out: ours\n", "  "))
    Path("Snakefile").write_text(
        f'module fmc:\n    snakefile: "{ROOT}/workflow/Snakefile"\n    config: config["chaos"]\n'
        "use rule * from fmc as fmc_*\n"
        'rule theirs:\n    output: "threads"\n    threads: 2\n    shell: "echo $OMP_NUM_THREADS >{output}"\n'
    )
    run("snakemake --cores 2 fmc_all theirs --configfile theirs.yaml")
    assert [(row["map"], row["t_max"]) for row in table("ours/efficiency.tsv")] == [("tent", "5")]
    assert Path("threads").read_text() == "2\n"


@pytest.mark.parametrize(
    "targets",
    [
        [],
        long(
            ["efficiency.tsv", "comparison.tsv", "report.html", *(f"figures/{name}.png" for name in FIGURES)]
        ),
    ],
    ids=["together", "each target alone"],
)
def test_the_papers_figures_and_the_comparison(targets):
    Path("config.yaml").write_text(
        "N: [1, 2]\nt_max: 8\nmoves: isotropic\nround_trips: 64\nuniform_samples: 1e5\n"
        "paper: {round_trips: 100, engine_round_trips: 40}\n"
    )
    run("fmc run config.yaml")
    for name in ("landscape", "cantor", "acceptance", "flat_histogram", "efficiency"):
        assert Path(f"results/figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert Path(f"results/figures/{name}.png").stat().st_size > 20_000
        assert len(table(next(Path("results/figures").glob(f"{name}*.tsv")))) >= 2
    verdicts = {row["quantity"]: row["agrees"] for row in table("results/comparison.tsv")}
    assert verdicts["N = 2: log10 ρ(237)"] == "not run"
    assert set(verdicts.values()) == {"yes", "not run"}
    assert {row["agree"] for row in table("results/engines.tsv")} == {"true"}
    for t in (1, 5, 9):
        widths = [float(row["width"]) for row in table("results/figures/cantor.tsv") if int(row["t"]) == t]
        assert (len(widths), math.log(sum(widths))) == (2 ** (t - 1), pytest.approx(tent_ln_rho(t)))
    assert Path("results/report.html").read_text(encoding="utf-8").count("<img") >= 5
    one, two = table("results/scan.tsv")
    assert (one["N"], two["N"]) == ("1", "2")
    for row, kappa in ((one, 0.72885654), (two, 1.062)):
        assert_near(float(row["kappa"]), float(row["kappa_err"]), kappa, 0.2)
    assert Path("results/figures/scan-1-N.pdf").read_bytes().startswith(b"%PDF")
    for target in targets:
        assert_builds_alone(target)


def assert_builds_alone(target):
    """A rule that reads more than it declares would find it missing here, and race with it elsewhere.
    The runs that it does declare are copied from `results`, and all else is made anew."""
    alone = Path("alone", Path(target).name)
    command = f"fmc run config.yaml --out {alone} -- {target}"
    for folder in set(re.findall(r"((?:cases|baselines)/[\w-]+)/\.done", run(f"{command} -n").stdout)):
        shutil.copytree(Path("results", folder), alone / folder, ignore=shutil.ignore_patterns("certified-*"))
    run(command)
    assert (alone / target).stat().st_size > 0


def test_plain_snakemake_plans_without_mpi_or_compiling():
    shutil.copy(ROOT / "Snakefile", ".")
    for folder in ("workflow", "envs"):
        shutil.copytree(ROOT / folder, folder)
    assert not re.search(r"\| +(mpi4py|numba)\b", run("snakemake -n", PYTHONPROFILEIMPORTTIME="1").stderr)
    Path("mine.yaml").write_bytes("\ufeffN: 1..3\r\nt_max: 1e1\r\n".encode())
    assert planned_jobs("snakemake -n --configfile mine.yaml")["sample"] == 6
    assert "did you mean 'walkers'" in run("snakemake -n --config walker=3", ok=False).stderr
    assert not Path("results").exists()


def test_mistakes_in_fmc_run():
    assert "did you mean 'paper'" in refusal("fmc run papr")
    assert "options go after --" in refusal("fmc run quick extra")
    assert "launcher no-such-launcher is not" in refusal("fmc run quick --launcher no-such-launcher")
    assert planned_jobs("fmc run -- -n")["figure"] == 4
