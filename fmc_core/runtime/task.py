"""From what a user asks for to checked settings and a traced map. Nothing is compiled or written."""

import hashlib
import pickle
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from decimal import Decimal
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import cloudpickle
import numpy as np

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import SampleSettings, SearchSettings, SystemSettings, UniformSettings
from fmc_core.methods.escape_time.given_weights import Weights, read_weights
from fmc_core.methods.tilted.birkhoff_sums import traced_weight
from fmc_core.methods.tilted.settings import STRETCH, TiltSettings
from fmc_core.runtime.fingerprint import fingerprint, is_edited, users_modules
from fmc_core.systems.definition import STEP, OpenMap
from fmc_core.systems.lookup import (
    BUILT_IN,
    Observable,
    Observables,
    Weight,
    find_map,
    find_observable,
    find_weight,
    name_observables,
)
from fmc_core.systems.probes.stretching import keeps_volume
from fmc_core.systems.protocol import System

_PROBE_LENGTH = 24
_SHORTER = 4  # which cuts the drift by a factor of a thousand
Settings = TypeVar("Settings", bound=SystemSettings)


class Prepared(NamedTuple, Generic[Settings]):
    """All that a job runs. The system is a graph, which no later edit to a user's file can reach."""

    settings: Settings
    system: System
    observables: Mapping[str, Observable] = {}
    weights: np.ndarray | None = None
    fingerprints: Mapping[str, str] = {}
    files: Mapping[str, str] = {}  # FILE.py:NAME, of the observables that were given so

    def pack(self) -> bytes:
        """For another process. Observables from files are left for it to read."""
        functions = {name: self.files.get(name, each) for name, each in self.observables.items()}
        sent = self._replace(observables=functions)  # type: ignore[arg-type]
        return _pickled_whole(sent) if any(map(callable, functions.values())) else pickle.dumps(sent)


Task = Prepared[SampleSettings] | Prepared[UniformSettings] | Prepared[TiltSettings]


def unpack(packed: bytes) -> Task:
    """Observables that are read from files must be those that were packed."""
    task: Task = pickle.loads(packed)
    read = {name: find_observable(spec) for name, spec in task.files.items()}
    for name, now in _fingerprints(read, task.system).items():
        if is_edited(task.fingerprints[name], now):
            raise FmcError(
                f"observable {name}, or something that it uses, has been edited since fmc first read it; "
                "undo the edit, or start again"
            )
    return task._replace(observables={**task.observables, **read})


def _pickled_whole(task: object) -> bytes:
    """With the user's functions as they are in memory. By name, another process would find their files,
    and what a notebook has imported may no longer be what those hold."""
    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as undo:
        for module in (each for each in users_modules() if each.__name__ not in registered):
            with suppress(ValueError):  # it is listed under another name than its own
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return cloudpickle.dumps(task)
        except (TypeError, pickle.PicklingError) as error:
            raise FmcError(
                f"an observable cannot be sent to another process ({error}); give it as FILE.py:NAME"
            ) from None


def bind(map: str | OpenMap, params: Mapping[str, object] | None) -> tuple[System, dict[str, object]]:
    """The map, and the settings that name it. A user's map is known by its equations, not by its path."""
    definition = find_map(map)
    system = definition.bind(params or {})
    is_built_in = system.name in BUILT_IN and definition is find_map(system.name)
    return system, {"map": system.name if is_built_in else f"user:{system.name}", "params": system.params}


def _bind_open(map: str | OpenMap, params: Mapping[str, object] | None) -> tuple[System, dict[str, object]]:
    system, named = bind(map, params)
    if system.is_closed:
        raise FmcError(
            f"{system.name} is closed, so it has no escape times; use fmc tilt for its rare orbits"
        )
    return system, named


def prepare(
    kind: type[Settings],
    map: str | OpenMap,
    params: Mapping[str, object] | None,
    settings: Mapping[str, object],
) -> tuple[Settings, System]:
    system, named = _bind_open(map, params)
    _refuse_parameters(settings, system, kind)
    return kind.checked({**settings, **named}), system


def prepare_search(
    map: str | OpenMap, params: Mapping[str, object] | None, settings: Mapping[str, object]
) -> tuple[SearchSettings, System]:
    """A conservative flow's energy drifts all along the orbit, so a shorter step is chosen for it."""
    checked, system = prepare(SearchSettings, map, params, settings)
    if system.has_clock:
        raise FmcError(
            f"{system.name} has a running clock, so it has no lasting saddle to search; use fmc sample"
        )
    given = {**find_map(map).defaults, **(params or {})}
    if not (system.steps and given[STEP] in (None, "auto") and (system.energy or keeps_volume(system))):
        return checked, system
    return prepare(SearchSettings, map, given | {STEP: Decimal(system.params[STEP]) / _SHORTER}, settings)


def prepare_sample(
    map: str | OpenMap,
    params: Mapping[str, object] | None,
    settings: Mapping[str, object],
    observables: Observables = (),
    weights: Weights | None = None,
) -> Prepared[SampleSettings]:
    system, named = _bind_open(map, params)
    _refuse_parameters(settings, system, SampleSettings)
    entries = name_observables(observables)
    measured = {name: find_observable(entry) for name, entry in entries.items()}
    fingerprints = _fingerprints(measured, system)
    probes = {name: _probe(measured[name], system) for name in sorted(measured)}
    asked = {**settings, **named, "observables": probes}
    checked, given = SampleSettings.checked(asked), None
    if system.steps and checked.moves == "endpoint":
        raise FmcError("the endpoint move alone does not reach all of a flow's orbits; use --moves auto")
    if weights is not None:
        given = read_weights(weights, checked.t_max, needs_sigma=checked.uses_sigma)
        digest = hashlib.sha256(given[:, 1:].tobytes()).hexdigest()[:16]
        checked = SampleSettings.checked(asked | {"weights": digest})
    files = {name: entry for name, entry in entries.items() if isinstance(entry, str)}
    return Prepared(checked, system, measured, given, fingerprints, files)


def prepare_tilt(
    map: str | OpenMap, params: Mapping[str, object] | None, settings: Mapping[str, object], weight: Weight
) -> tuple[TiltSettings, System]:
    system, named = bind(map, params)
    _refuse_parameters(settings, system, TiltSettings)
    if weight != STRETCH:
        name, function = find_weight(weight)
        system, named["weight"] = system.with_weight(traced_weight(function, name, system)), f"user:{name}"
    checked = TiltSettings.checked({**settings, **named})
    if weight == STRETCH and any(checked.betas) and system.misses_stretching:
        raise FmcError(
            f"the rates of {system.name} jump, and its tangent misses the stretching there; "
            "smooth the jump, or give a weight of your own"
        )
    return checked, system


def _fingerprints(observables: Mapping[str, Observable], system: System) -> dict[str, str]:
    return {name: fingerprint(each, partial(_probe, each, system)) for name, each in observables.items()}


def _refuse_parameters(settings: Mapping[str, object], system: System, kind: type[SystemSettings]) -> None:
    for name in settings:
        if name in system.params and name not in kind.model_fields:
            raise FmcError(f"{name} is a parameter of the map; write params={{'{name}': ...}}")


def _probe(observable: Observable, system: System) -> str:
    """Its value on fixed points of the box, which is part of a run's identity. It misses small edits."""
    size, region = system.own_dimension, system.region
    phases = np.arange(1, _PROBE_LENGTH * size + 1) ** 2 * np.sqrt(2) % 1
    points = region.corners[0, :size] + region.widths[:size] * phases.reshape(_PROBE_LENGTH, size)
    try:
        with np.errstate(all="ignore"):
            values = np.atleast_1d(np.asarray(observable(points), float)).ravel()
    except Exception:  # the points are no orbit; a real mistake shows on the first real one
        return "undefined"
    return f"{values @ np.arange(1, len(values) + 1):.6g}"
