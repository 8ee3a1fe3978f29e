"""From what a user asks for to checked settings and a traced map. Nothing is compiled or written."""

import logging
import pickle
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, chdir, suppress
from functools import partial
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import cloudpickle
import numpy as np

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import SystemSettings
from fmc_core.runtime.records import WalkRun
from fmc_core.runtime.registry import methods
from fmc_core.systems.black_boxes.model import Model
from fmc_core.systems.definitions.decorators import OpenMap
from fmc_core.systems.fingerprint import fingerprint, is_edited, users_modules
from fmc_core.systems.lookup import Observable, bind, find_observable, observed
from fmc_core.systems.protocol import System

_PROBE_LENGTH = 24
_log = logging.getLogger("fmc")
_LACKS = {
    "has_escape": "is closed, so it has no escape times",
    "has_equations": "is a black box, whose equations fmc cannot read",
    "is_deterministic": "has noise, which this command cannot follow",
    "has_tangent": "has no tangent",
    "can_go_deep": "has no tangent, or cannot be iterated in high precision",
    "has_exact_arithmetic": "cannot be iterated in high precision",
}
Options = Mapping[str, object]
Settings = TypeVar("Settings", bound=SystemSettings, covariant=True)


class Task(NamedTuple, Generic[Settings]):
    """All that a job runs. The system is a graph, which no later edit to a user's file can reach, or a
    black box, which notices one."""

    settings: Settings
    system: System
    observables: Mapping[str, Observable] = {}
    given: np.ndarray | None = None  # a table of the user's, for the method's start
    fingerprints: Mapping[str, str] = {}
    files: Mapping[str, str] = {}  # FILE.py:NAME, of the observables that were given so
    model: Model | None = None  # of a black box that has no file, while the task is packed

    def pack(self) -> bytes:
        """For another process. Observables from files are left for it to read."""
        functions = {name: self.files.get(name, each) for name, each in self.observables.items()}
        model = None if self.system.source else self.system.model
        sent = self._replace(observables=functions, model=model)  # type: ignore[arg-type]
        return _pickled_whole(sent) if model or any(map(callable, functions.values())) else pickle.dumps(sent)


def check_needs(system: System, needs: Iterable[str]) -> None:
    for need in (need for need in needs if not getattr(system, need)):
        able = [each.settings.KIND for each in methods() if all(getattr(system, has) for has in each.needs)]
        lack = _LACKS[need if system.has_equations else "has_equations"]
        raise FmcError(f"{system.name} {lack}; use fmc {' or fmc '.join(able)}")


def checked_task(
    kind: type[Settings], needs: Iterable[str], map: str | OpenMap, params: Options | None, options: Options
) -> Task[Settings]:
    system, named = bind(map, params)
    check_needs(system, needs)
    for name in options:
        if name in system.params and name not in kind.model_fields:
            raise FmcError(f"{name} is a parameter of the map; write params={{'{name}': ...}}")
    return Task(kind.checked({**options, **named}), system)


def unpack(packed: bytes) -> Task:
    """Observables and black boxes that are read from files must be those that were packed."""
    task: Task = pickle.loads(packed)
    read = {name: find_observable(spec) for name, spec in task.files.items()}
    for name, now in fingerprints_of(read, task.system).items():
        if is_edited(task.fingerprints[name], now):
            raise FmcError(
                f"observable {name}, or something that it uses, has been edited since fmc first read it; "
                "undo the edit, or start again"
            )
    if source := task.system.source:
        with chdir(source.folder if Path(source.folder).is_dir() else "."):
            task = task._replace(system=bind(source.spec, task.system.params)[0].continuing(task.system))
    elif task.model:
        task.system.model = task.model
    return task._replace(observables={**task.observables, **read})


def _pickled_whole(task: Task) -> bytes:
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
        except (TypeError, ValueError, AttributeError, pickle.PicklingError) as error:
            what = "the black box" if task.model else "an observable"
            raise FmcError(
                f"{what} cannot be sent to another process ({error}); give it as FILE.py:NAME"
            ) from None


def fingerprints_of(observables: Mapping[str, Observable], system: System) -> dict[str, str]:
    return {name: fingerprint(each, partial(probe, each, system)) for name, each in observables.items()}


def probe(observable: Observable, system: System) -> str:
    """Its value on fixed points of the box, which is part of a run's identity. It misses small edits."""
    size, region = system.rays.own_dimension, system.region
    phases = np.arange(1, _PROBE_LENGTH * size + 1) ** 2 * np.sqrt(2) % 1
    points = region.corners[0, :size] + region.widths[:size] * phases.reshape(_PROBE_LENGTH, size)
    try:
        with np.errstate(all="ignore"):
            values = np.atleast_1d(np.asarray(observed(observable, np.r_[points, points[:1]]), float)).ravel()
    except Exception:  # the points are no orbit; a real mistake shows on the first real one
        return "undefined"
    return f"{values @ np.arange(1, len(values) + 1):.6g}"


def check_observables(folder: Path | None, stored: WalkRun, fingerprints: Mapping[str, str]) -> None:
    for name, now in fingerprints.items():
        edited = is_edited(stored.fingerprints.get(name), now)
        if edited:
            raise FmcError(
                f"{folder} holds a different run: observable {name} has been edited, or something that it "
                "uses. Undo the edit, or use another folder"
            )
        if edited is None:
            _log.warning("cannot tell whether observable %s has been edited since %s was made", name, folder)
            stored.unverified = sorted({*stored.unverified, name})
    stored.fingerprints = dict(fingerprints)
