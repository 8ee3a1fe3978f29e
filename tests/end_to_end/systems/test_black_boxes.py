"""Models that are only called: their results, their mistakes, their ranks, and their edits."""

import math
import shutil
import subprocess
import sys
from pathlib import Path

import noisy
import numpy as np
import pytest
from noisy import IKEDA, IKEDA_KAPPA, barrier_operator
from support import (
    SIGMAS,
    TENT_KAPPA,
    TENT_LAMBDA,
    assert_near,
    refusal,
    run,
    table,
    tent_ln_rho,
    worst_deviation,
)

import fmc_core as fmc

UNIT = {"box": [(0, 1)]}
MODEL = """
import os
import numpy as np
import fmc_core as fmc

def step(states, a):
    if len(states) > 900 and os.path.exists("broken"):
        raise RuntimeError("no licence")
    return a * states * (1 - states)

model = fmc.black_box(step, box=[(0, 1)], a=4.1)
"""
RATE = "fmc rate --map model.py:model"


def tent(x):
    return np.where(7 * x < 4, 3 * x, 4 * (1 - x))


def numbers(folder):
    result = fmc.load(folder)
    return result.kappa, result["lambda"], result.witness


def test_opaque_agrees_with_the_traced_map():
    @fmc.open_map(box=[(-1.5j, 1.5 + 0.5j)], escape=lambda z: z.imag > 2.5)
    def traced(z):
        return 1.03 + 0.9 * z * np.exp(1j * (0.4 - 6 / (1 + abs(z) ** 2)))

    called, read = fmc.rate(noisy.opaque), fmc.rate(traced)
    for result in (called, read):
        assert result.converged
        assert_near(result.kappa, result.kappa_err, IKEDA_KAPPA[1.03][0], 5e-5, IKEDA_KAPPA[1.03][1])
    assert_near(called["lambda"], called.lambda_err, read["lambda"], 0.005, read.lambda_err)
    assert "certifies no orbit" in called.notes[0] and len(called.lyapunov_spectrum) == 1


def test_uniform_sampling_of_a_model_that_changes_its_input_and_keeps_its_output():
    kept = np.empty((2**15, 1))

    def step(states):
        kept[: len(states)], states[:] = tent(states), np.nan
        return kept[: len(states)]

    def escape(states):
        states -= 1
        return states[:, 0] > 0

    result = fmc.uniform(fmc.black_box(step, **UNIT, escape=escape), t_max=14, samples=10**6)
    assert result.converged and worst_deviation(result, tent_ln_rho(result.t)) < SIGMAS
    assert_near(result["lambda"], result.lambda_err, TENT_LAMBDA, 0.02)


def test_a_function_of_one_state():
    step = fmc.one_at_a_time(lambda state, a: [a * min(state[0], 1 - state[0])])
    result = fmc.rate(fmc.black_box(step, **UNIT, a=2.1, interval=2), precision=0.05)
    assert_near(result.kappa, result.kappa_err, math.log(1.05) / 2, 0.002)
    assert_near(result["lambda"], result.lambda_err, math.log(2.1) / 2, 0.001)


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"method": "Radau", "vectorized": True}])
def test_solve_ivp_follows_each_orbit(options):
    step = fmc.by_solve_ivp(lambda time, z, k, w: [w * z[1], -w * k * z[0]], 2, args=(1,), **options)
    states = np.random.default_rng(0).random((5, 2))
    turned = (states[:, 0] + 1j * states[:, 1]) * np.exp(-3j)
    assert step(states, w=1.5) == pytest.approx(np.c_[turned.real, turned.imag], abs=2e-5)
    assert fmc.black_box(step, [(0, 1)] * 2, w=1.5).bind({}).interval == 2


def test_solve_ivp_stops_at_an_event_and_names_a_blow_up():
    def far(time, x):
        return x[0] - 10

    far.terminal = True
    assert fmc.by_solve_ivp(lambda time, x: x * x, 2, events=far)(np.ones((1, 1))) == pytest.approx(10)
    with pytest.raises(fmc.FmcError, match=r"solve_ivp gave up on the orbit from \(.*terminal event"):
        fmc.rate(fmc.black_box(fmc.by_solve_ivp(lambda time, x: x * x, 2, vectorized=True), **UNIT))


def test_a_model_with_noise_is_cloned():
    def step(states, rng):
        return 0.8 * states + 0.3 * rng.standard_normal(states.shape)

    result = fmc.sample(fmc.black_box(step, [(-0.1, 0.1)], lambda states: states > 1), t_max=1000)
    assert result.converged
    assert_near(result.kappa, result.kappa_err, barrier_operator(0.3).kappa, 1e-4)
    assert_near(result["lambda"], result.lambda_err, math.log(0.8), 0.001)


def test_nan_is_an_escape_if_escape_says_so():
    model = fmc.black_box(lambda x: np.where(tent(x) > 1, np.nan, tent(x)), **UNIT, escape=np.isnan)
    result = fmc.rate(model, precision=0.02)
    assert_near(result.kappa, result.kappa_err, TENT_KAPPA, 0.02)


def test_lost_digits_are_flagged():
    doubling = fmc.black_box(lambda x: 2 * x % 1, **UNIT, escape=lambda x: x > 63 / 64)
    assert "rounding" in fmc.uniform(doubling, t_max=80, samples=10**5).why_not_converged[0]


def test_a_rough_model_gets_no_exponent():
    rough = fmc.black_box(
        lambda states: noisy.ikeda_step(states, 1.1).round(3) + 1e-4 * np.sin(1e9 * states), **IKEDA
    )
    result = fmc.rate(rough, precision=0.05)
    assert result.kappa and result["lambda"] is None and "do not part smoothly" in result.why_no_lambda


@pytest.mark.parametrize(
    ("step", "more", "message"),
    [
        (lambda x: 1 / 0, {}, "its step failed: test_black_boxes.py line .*ZeroDivisionError"),
        (lambda x: x[0], {}, r"shape \(16, 1\).*shape \(1,\).*one_at_a_time"),
        (lambda x: None, {}, "array of real numbers, not NoneType"),
        (lambda x: x * 1j, {}, "not complex numbers"),
        (lambda x: x * np.nan, {}, r"takes \(0.6.*\) to \(nan\)"),
        (lambda x: x + np.random.rand(), {}, "argument `rng`"),
        (lambda x: np.roll(x, 1), {}, "beside other states"),
        (lambda x: 0.98 * tent(x) + 0.02 * x.mean(), {}, "missing axis="),
        (lambda x: tent(x) + (np.random.rand(*x.shape) < 1e-9), {}, "argument `rng`"),
        (lambda x, rng: x + rng.standard_normal(), {}, "all orbits the same noise"),
        (lambda x: sys.exit(0), {}, "SystemExit"),
        (tent, {"escape": lambda x: x[:, 0]}, "True or False for each of 16 rows"),
        (tent, {"escape": lambda x: x[0] > 1}, "True or False for each of 16 rows"),
        (tent, {"start": lambda x: x}, "must say what escape is"),
        (tent, {"periodic": [0]}, "takes no periodic="),
        (tent, {"interval": -1}, "interval must be a positive"),
        (3, {}, "step must be a function"),
    ],
)
def test_mistakes_are_named_before_anything_is_stored(step, more, message):
    with pytest.raises(fmc.FmcError, match=message):
        fmc.rate(fmc.black_box(step, **UNIT, **more), out="run")
    assert not Path("run").exists()


@pytest.mark.parametrize("launcher", ["", "mpiexec -n 2 "], ids=["alone", "mpi"])
def test_a_failure_keeps_the_work_and_a_mended_model_goes_on(launcher):
    Path("model.py").write_text(MODEL)
    Path("broken").touch()
    assert "model.py line 8: RuntimeError: no licence" in run(f"{launcher}{RATE} --out run", ok=False).stderr
    assert fmc.load("run").samples >= 256
    Path("model.py").write_text(MODEL.replace("900", "10**9"))
    run(f"{launcher}{RATE} --out run")
    run(f"{RATE} --out whole")
    assert fmc.load("run").converged and "edited after it had failed" in fmc.load("run").notes[1]
    assert_near(fmc.load("run").kappa, fmc.load("run").kappa_err, fmc.load("whole").kappa, 0.002)


def test_a_changed_model_is_noticed():
    Path("model.py").write_text(MODEL)
    run(f"{RATE} --out run")
    Path("model.py").write_text(f"# A remark.\n{MODEL}")
    run(f"{RATE} --precision 0.008 --out run")
    for old, new in (("1 - states", "1.0001 - states"), ("900", "901")):
        Path("model.py").write_text(MODEL.replace(old, new))
        assert "has changed since this run began" in refusal(f"{RATE} --out run")
    Path("model.py").unlink()
    assert fmc.load("run").converged


def test_a_cache_is_no_change():
    table = {}

    def step(states):
        return table.setdefault("r", 4.2) * states * (1 - states)

    for precision in (0.05, 0.03):
        assert fmc.rate(fmc.black_box(step, **UNIT), precision=precision, out="run").converged


def test_a_model_in_memory_goes_to_other_processes():
    alone, shared = (fmc.rate(noisy.opaque, params={"a": 1.1}, processes=each) for each in (1, 2))
    assert (alone.kappa, alone["lambda"]) == (shared.kappa, shared["lambda"])


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_c_library_under_mpi_and_in_a_config():
    def build(r):
        Path("m.c").write_text(f"void step(double *x, long n) {{ while (n--) x[n] *= {r}*(1-x[n]); }}")
        subprocess.run(["cc", "-shared", "-fPIC", "m.c", "-o", "m.so"], check=True)

    Path("model.py").write_text(
        "import ctypes, os\nimport fmc_core as fmc\nlibrary = ctypes.CDLL(os.path.abspath('m.so'))\n"
        "def step(x):\n    library.step(ctypes.c_void_p(x.ctypes.data), ctypes.c_long(x.size))\n"
        "    return x\n"
        "model = fmc.black_box(step, box=[(0, 1)])\n"
    )
    Path("case.yaml").write_text("map: model.py:model\nprecision: 0.01\ncases: [{seed: 1}]\n")
    build(4.1)
    run(f"mpiexec -n 2 {RATE} --out run")
    run(f"{RATE} --processes 2 --out run")
    run("fmc run case.yaml --out results")
    (first,) = table("results/scan.tsv")
    assert numbers(f"results/{first['folder']}") == numbers("run")
    build(4.2)
    assert "has changed" in refusal(f"{RATE} --out run")
    run("fmc run case.yaml --out results")
    assert float(table("results/scan.tsv")[0]["kappa"]) > 1.2 * float(first["kappa"])
