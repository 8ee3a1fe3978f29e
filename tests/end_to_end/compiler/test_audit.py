"""Machine code must compute what the graphs say on every processor, and a run must notice if it does not."""

import math
import platform
import random
from functools import reduce

import numpy as np
import pytest
from llvmlite import binding as llvm
from llvmlite import ir
from support import assert_near

import fmc_core as fmc
from fmc_core.compiler import audit, lanes, lowering, machine_code, native, templates, vector_math
from fmc_core.compiler.kernels import Kernel
from fmc_core.compiler.native import escaped, load
from fmc_core.compiler.points import store
from fmc_core.mcmc import engine
from fmc_core.mcmc.pseudo_orbits.operations import follow_with, hashed
from fmc_core.methods.escape_time.direct_sampling import DirectSampler
from fmc_core.systems.probes.population import Population

FEATURES = llvm.get_host_cpu_features() if platform.machine() == "x86_64" else {}
PROCESSORS = {"this": None, "AVX2": ("haswell", "avx2"), "SSE2": ("x86-64", "sse2")}
SHAPES = (
    lambda x, a: fmc.where(x < 0.5, (2 + a) * x, (2 + a) * (1 - x)),
    lambda x, a: a * x,
    lambda x, a: (4 + a) * x * (1 - x),
    lambda x, a: (1 + a / 4) * fmc.sin(fmc.pi * x),
    lambda x, a: abs((2 + a) * x - 1),
)


@fmc.open_map(box=[(0, 1)] * 6)
def bakers(state):
    return [fmc.where(x < 0.5, 3 * x, 3 * (1 - x)) for x in state[:3]] + [0.2 * y for y in state[3:]]


def laid_out(seed):
    """Runs of coordinates with one shape of equation, which fall into vectors of 1 to 8 lanes."""
    chance = random.Random(seed)
    runs = [SHAPES[0], *chance.choices(SHAPES, k=chance.randint(1, 3))]
    rules = [(shape, chance.randint(5, 25) / 100) for shape in runs for _ in range(chance.randint(1, 10))]
    periodic = [axis for axis in range(1, len(rules)) if chance.random() < 0.1]
    define = fmc.open_map(box=[(0, 1)] * len(rules), periodic=periodic)
    return define(lambda state: [shape(x, a) for x, (shape, a) in zip(state, rules, strict=True)])


def compile_for(monkeypatch, **options):
    """Small maps are then compiled afresh for another processor."""
    llvm.initialize_native_target()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(reloc="static", codemodel="jitdefault", jit=True, **options)

    def under_another_name(name, make):
        return machine_code.address_of(name + options["cpu"].replace("-", ""), make)

    monkeypatch.setattr(machine_code, "_target_machine", lambda: machine)
    for module in (templates, lanes):
        monkeypatch.setattr(module, "address_of", under_another_name)


@pytest.mark.parametrize("processor", PROCESSORS)
def test_random_lane_layouts(processor, monkeypatch):
    if other := PROCESSORS[processor]:
        if not FEATURES.get(other[1]):
            pytest.skip(f"this processor has no {processor}")
        compile_for(monkeypatch, cpu=other[0])
    for system in (each.bind({}) for each in (bakers, *map(laid_out, range(12)))):
        counts = DirectSampler(system).count(20_000, 1, np.random.default_rng(0))
        population = Population(system, np.random.default_rng(1))
        share = population.escaped(population.follow(population.starts(20_000))).mean()
        assert_near(counts[1] / 20_000, math.sqrt(2 * share * (1 - share) / 20_000), share, 0.01)
    for seed in range(2):
        assert fmc.sample(laid_out(seed), t_max=6, round_trips=64, learning_round_trips=16).converged


def test_three_branching_coordinates_beside_three_linear_ones():
    result = fmc.sample(bakers, t_max=10)
    assert result.converged
    assert_near(result.kappa, result.kappa_err, 3 * math.log(1.5), 0.03)


def _iterate_rows(system, rows, has_escaped, seed):
    for row in range(len(rows)):
        point = follow_with(system, 1, load(system, rows, row), hashed(seed, row))
        store(rows, row, point)
        has_escaped[row] = escaped(system, point)


def _any_of_three_lanes(builder, flags):
    """Repeating the last lane, where fmc fills up with zeros, is what LLVM gets wrong."""
    places = ir.VectorType(ir.IntType(32), 4)([0, 1, 2, 2])
    merged = reduce(builder.or_, (builder.shuffle_vector(each, each, places) for each in flags))
    return builder.icmp_unsigned("!=", builder.bitcast(merged, ir.IntType(4)), ir.IntType(4)(0))


@pytest.mark.skipif(not FEATURES.get("avx512dq"), reason="it needs AVX-512")
def test_the_fault_of_llvm_22_is_avoided_and_would_be_caught(monkeypatch):
    def iterate_and_audit():
        system, rows, has_escaped = (
            bakers.bind({}),
            np.random.default_rng(0).random((64, 6)),
            np.zeros(64, bool),
        )
        Kernel(_iterate_rows)(native.native(system), rows, has_escaped, 1)
        audit.Audit(system).exits(rows, has_escaped)

    monkeypatch.setattr(lowering, "any_lane", _any_of_three_lanes)
    iterate_and_audit()
    compile_for(monkeypatch, cpu="skylake-avx512")
    with pytest.raises(fmc.FmcError, match="its escape test wrongly"):
        iterate_and_audit()


def _wrong_step(known):
    known.points["image"] = [1.001 * known.points["image"][0], *known.points["image"][1:]]


def _wrong_tangent(known):
    known.points["tangent"] = [1.1 * known.points["tangent"][0], *known.points["tangent"][1:]]


def _wrong_exit(known):
    known.tests["exits"] = {0: known.tests["exits"][0] | (known.points["image"][1] > 2)}


def _no_exit(known):
    known.tests["exits"] = {0: known.points["image"][1] > 1e300}


FEW = {"params": {"N": 1}, "round_trips": 32, "learning_round_trips": 8}
KERNELS = {
    "walk": lambda: fmc.sample("henon", t_max=24, **FEW),
    "endpoint": lambda: fmc.sample("henon", t_max=8, moves="endpoint", **FEW),
    "spectrum": lambda: fmc.sample("henon", t_max=4, **FEW),
    "tilted": lambda: fmc.tilt("henon", horizon=8, betas=0, **FEW),
    "search": lambda: fmc.search("henon", params={"N": 1}, length=100),
}


@pytest.mark.parametrize(
    ("kernel", "fault", "what"),
    [
        *((kernel, _wrong_step, "step") for kernel in ("walk", "tilted", "search")),
        *((kernel, _wrong_tangent, "tangent") for kernel in KERNELS),
        ("walk", _wrong_exit, "escape test"),
        ("tilted", _no_exit, "escape test"),
    ],
    ids=lambda each: getattr(each, "__name__", each),
)
def test_each_kernel_is_audited(monkeypatch, kernel, fault, what):
    outline = native.outline

    def faulty(system):
        fault(known := outline(system))
        return known

    monkeypatch.setattr(native, "outline", faulty)
    if kernel == "spectrum":
        monkeypatch.setattr(engine, "is_due", lambda calls: False)
    with pytest.raises(fmc.FmcError, match=f"computes its .*{what}"):
        KERNELS[kernel]()


@pytest.mark.parametrize(("op", "other", "what"), [("add", "sub", "step"), ("and", "or", "escape test")])
def test_the_lanes_are_audited(monkeypatch, op, other, what):
    operate = vector_math.operate
    monkeypatch.setattr(
        vector_math,
        "operate",
        lambda builder, asked, given: operate(builder, other if asked == op else asked, given),
    )
    with pytest.raises(fmc.FmcError, match=f"computes its {what}"):
        fmc.uniform("henon", params={"N": 1}, t_max=5, samples=1000)
