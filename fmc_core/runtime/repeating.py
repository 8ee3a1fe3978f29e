"""A finished run of a flow, to be made again with another step. It keeps the weights, and learns nothing."""

from dataclasses import replace

import numpy as np

from fmc_core.mcmc.context import Brief
from fmc_core.mcmc.wang_landau.controller import first_replicas
from fmc_core.mcmc.wang_landau.records import Run, SampleRun, TiltedSurvey, UniformRun
from fmc_core.methods.escape_time.pilot import count_escapes
from fmc_core.statistics.streams import Purpose, stream

_PATIENCE = 5  # round trips that take this many times as long show that the weights no longer fit


def repeated(run: Run, steps: int, effort: int) -> Run:
    """`effort` is in round trips or in samples."""
    system = run.system.with_steps(steps)
    own = {
        "params": run.settings.params | {"step": f"{system.interval / steps:.12f}"}
    }  # so its streams are too
    if isinstance(run, UniformRun):
        nothing = np.zeros_like(run.counts)
        baseline = run.settings.checked(run.settings.model_dump() | own | {"samples": effort})
        return UniformRun(baseline, system, run.survey, nothing, nothing.copy())
    trip_steps = int(run.states["steps"].sum() / run.states["round_trips"].sum())
    budget = {"round_trips": effort, "max_steps": _PATIENCE * (effort + run.settings.walkers) * trip_steps}
    settings = run.settings.checked(run.settings.model_dump() | own | budget)
    survey = run.survey
    if not isinstance(survey, TiltedSurvey):
        survey = replace(
            survey, counts=count_escapes(system, settings.t_max, stream(settings, Purpose.SURVEY))
        )
    replicas = first_replicas(Brief(settings, system, survey, run.bits), run.stage)
    return SampleRun(settings, system, survey, run.bits, run.stage, replicas)
