"""Detailed balance of one move, tried on orbits that are drawn exactly, with any of its terms switched off.

In balance, accepted moves raise any quantity as much as they lower it. A term that is left out shifts the
balance of its own value most, so those values are among the quantities. The move's source is copied with a
switch around each term, and is compiled once.
"""

import importlib.util
import inspect
import math
import re
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from made_up import prepare_sample
from numpy.random import SFC64, Generator

from fmc_core.compiler.kernels import Kernel, inlined
from fmc_core.compiler.native import native
from fmc_core.mcmc.metropolis import ln_target
from fmc_core.mcmc.move import Adaptation, Walk
from fmc_core.mcmc.pseudo_orbits.operations import copy_rows
from fmc_core.mcmc.state import StageParameters, make_walker
from fmc_core.methods.escape_time.context import EscapeContext
from fmc_core.methods.escape_time.ensemble import EscapeTime
from fmc_core.systems.probes.population import Population

SWITCH, VALUE = range(2)
# A cut so near the end that joining changes the orbit, and its volume, a great deal.
CUT_SHORT = {"_LN_UNCUT": 0, "_LN_AIMED": 1.5, "_ANCHOR": 0.05, "_WINDOW_VARIANCE": 0, "_LEAST_STEPS": 16}


@inlined
def noted(terms, number, value):
    terms[VALUE, number] = value
    return value if terms[SWITCH, number] else 0.0


def with_switches(module, first_field, terms, names):
    """A copy of the module. `terms` gives, by name, some code with that ⟦term⟧ or ⟪condition⟫ marked."""
    source = inspect.getsource(module).replace(first_field, f"    terms: np.ndarray\n{first_field}", 1)
    for name, marked in terms.items():
        plain, call = re.sub("[⟦⟧⟪⟫]", "", marked), f"noted(self.terms, {names.index(name)}, "
        assert source.count(plain) == 1, f"the rule lacks its term for {name}"
        switched = re.sub("[⟧⟫]", ")", marked).replace("⟦", call).replace("⟪", f"not {call}1.0 - ")
        source = source.replace(plain, switched)
    name = f"switched_{module.__name__.rpartition('.')[2]}"
    Path(f"{name}.py").write_text(f"from balance import noted\n{source}", encoding="utf-8")
    spec = importlib.util.spec_from_file_location(name, Path(f"{name}.py").absolute())
    sys.modules[name] = copy = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(copy)
    return copy


def _try_each(walk, move, orbits, times, found):
    """A row of `found` is the chance of acceptance, the changes in t and in the orbit, and the terms."""
    system, ensemble, stage, walker, trial, _ = walk
    state, orbit = walker.state[0], walker.orbit
    for index in range(len(times)):
        copy_rows(system, orbits[index], orbit, 0, times[index])
        here = ensemble.place(orbit, orbit, 0, times[index])
        state.t, state.rung = here.t, here.multiplicity
        move.forget(0)
        for number in range(move.terms.shape[1]):
            move.terms[VALUE, number] = 0.0
        proposal = move.propose(walk)
        if not 1 <= proposal.t <= stage.upper:
            continue
        there = ensemble.place(orbit, trial, proposal.first, proposal.t)
        ln_ratio = ln_target(walker, stage, there) - ln_target(walker, stage, here) + proposal.ln_hastings
        if ln_ratio > -math.inf and move.confirm(walk, proposal).t:
            found[index, 0], found[index, 1] = math.exp(min(ln_ratio, 0.0)), there.t - here.t
            found[index, 2] = abs(trial[there.t - 1, 0]) - abs(orbit[here.t - 1, 0])
            for number in range(move.terms.shape[1]):
                found[index, 3 + number] = move.terms[VALUE, number]


class Bench:
    """Uniform starts, each kept with a chance that rises with t at `rate`, which is then the target."""

    def __init__(self, map, params, upper, rate, starts, expanding):
        settings, system, *_ = prepare_sample(map, params, {"t_max": upper})
        self.context = EscapeContext(
            settings, system, np.zeros(upper + 1), 1.4, expanding, lag=1, pilot=None, bits=0
        )
        self.adaptation = Adaptation(
            {}, Counter(), rate, upper, upper, -1.4 * np.arange(upper + 1), {"window": [8, 8]}
        )
        population = Population(system, np.random.default_rng(0))
        rows, self.times = [population.starts(starts)], np.zeros(starts, np.int64)
        for t in range(1, upper + 1):
            rows.append(population.follow(rows[-1]))
            self.times[(self.times == 0) & population.escaped(rows[-1])] = t
        is_kept = (self.times > 0) & (population.rng.random(starts) < np.exp(rate * (self.times - upper)))
        self.orbits = np.array([row[:, is_kept] for row in rows]).transpose(2, 0, 1).copy()
        self.times, self._rate = self.times[is_kept], rate

    def imbalance(self, move, sums, proposals):
        """The worst, in standard errors. Each of `sums` combines terms into one that reversal negates."""
        settings, system = self.context.settings, self.context.system
        compiled, upper, boosts = native(system), settings.t_max, np.ones((1, system.dimension + 1))
        walker = make_walker(upper, upper, system.dimension, 1, 1, self.context.counts)
        walker.ln_rho[:] = self._rate * (upper - np.arange(upper + 1))
        stage, trial = (
            StageParameters(1, upper, upper, 0.0, 0 * boosts, boosts, 0),
            np.zeros_like(walker.orbit),
        )
        walk = Walk(compiled, EscapeTime(compiled), stage, walker, trial, Generator(SFC64(1)))
        flows, try_each = 0, Kernel(_try_each)
        times = self.times[:proposals]
        for _ in range(proposals // len(times)):
            found = np.zeros((len(times), 3 + move.terms.shape[1]))
            try_each(walk, move, self.orbits, times, found)
            values = np.nan_to_num(found[:, 3:], neginf=0)
            changes = values @ np.transpose(sums) * ((values == 0) @ np.abs(sums).T == 0)  # if all took part
            flows = flows + found[:, :1] * np.hstack([found[:, 1:3], np.tanh(changes)])
        assert flows.any(axis=0).all()
        return float(np.max(np.abs(flows.sum(axis=0)) / np.linalg.norm(flows, axis=0)))
