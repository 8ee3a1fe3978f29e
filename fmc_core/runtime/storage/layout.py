"""A run as HDF5, and back. docs/files.md describes the layout.

Files are built and parsed in memory, so HDF5 never locks one or leaves one half written.
"""

import io
import json
from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

import h5py
import numpy as np

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import SampleSettings, SystemSettings, UniformSettings
from fmc_core.mcmc.replica import LARGEST_EXPONENT, LYAPUNOV, Replica
from fmc_core.mcmc.state import Walker, make_jumps
from fmc_core.mcmc.wang_landau.records import (
    FORMAT_VERSION,
    Clock,
    Evidence,
    ExactDraws,
    Refinement,
    Run,
    SampleRun,
    Stage,
    StoredRun,
    Survey,
    TiltedSurvey,
    TiltRun,
    UniformRun,
)
from fmc_core.methods.tilted.settings import TiltedSettings, TiltSettings
from fmc_core.systems.protocol import System
from fmc_core.systems.registry import from_json

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Record = TypeVar("Record", bound="DataclassInstance")
_SHARES = "_shares"
_KINDS: dict[type[SystemSettings], str] = {
    SampleSettings: "sample",
    UniformSettings: "uniform",
    TiltSettings: "tilt",
    TiltedSettings: "leg",
}


def encode(run: StoredRun) -> bytes:
    image = io.BytesIO()
    # From this version on, HDF5 checksums its own metadata, attributes included.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        _put(file, {"format_version": FORMAT_VERSION, "map": run.system.to_json()})
        _put(file, {"map_annotations": run.system.annotations()})
        _put_run(file, run)
    return image.getvalue()


def decode(content: bytes) -> StoredRun:
    with h5py.File(io.BytesIO(content), "r+") as file:  # a copy, which a migration may change
        if (version := _get(file, "format_version")) > FORMAT_VERSION:
            raise FmcError(f"it has format {version}, and this fmc reads up to {FORMAT_VERSION}; upgrade fmc")
        for migrate in _MIGRATIONS[version - 1 :]:
            migrate(file)
        system = from_json(_get(file, "map"))
        system.annotate(_get(file, "map_annotations"))
        if _get(file, "kind") != "tilt":
            return _get_run(file, system, version)
        legs = {
            _get(group, "settings")["beta"]: _get_run(group, system, version)
            for group in file["legs"].values()
        }
        settings = TiltSettings(**_get(file, "settings"))
        return _build(TiltRun, file, settings=settings, system=system, legs=legs, format=version)


def _put_run(group: h5py.Group, run: StoredRun) -> None:
    _put(group, {"kind": _KINDS[type(run.settings)], "ending": run.ending})
    _put(group, {"settings": run.settings.model_dump(), "provenance": run.provenance})
    _put(group.create_group("clock"), vars(run.clock))
    if isinstance(run, TiltRun):
        legs = group.create_group("legs")
        for number, beta in enumerate(sorted(run.legs), 1):
            _put_run(legs.create_group(f"{number:04d}"), run.legs[beta])
        return
    _put(group.create_group("survey"), vars(run.survey))
    if run.evidence:
        findings = {name: value for name, value in vars(run.evidence).items() if name != "draws"}
        _put(group.create_group("evidence"), findings)
        if run.evidence.draws:
            _put(group.create_group("evidence/draws"), vars(run.evidence.draws))
    if isinstance(run, SampleRun):
        _put_sample(group, run)
    else:
        _put(group, {"counts": run.counts, "last_counts": run.last_counts})


def _get_run(group: h5py.Group, system: System, version: int) -> Run:
    kind = _get(group, "kind")
    common = {
        "settings": {name: settings for settings, name in _KINDS.items()}[kind](**_get(group, "settings")),
        "system": system,
        "survey": _build(TiltedSurvey if kind == "leg" else Survey, group["survey"]),
        "clock": _build(Clock, group["clock"]),
        "evidence": _get_evidence(group["evidence"]) if "evidence" in group else None,
        "format": version,
    }
    if kind == "uniform":
        return _build(UniformRun, group, **common)
    return _build(
        SampleRun,
        group,
        stage=_get_stage(group["stage"]),
        refinements=[
            _build(Refinement, each, stage=_get_stage(each["stage"]))
            for _, each in sorted(group["refinements"].items())
        ],
        replicas=_get_replicas(group["walkers"]),
        **common,
    )


def _migrate_format_1(file: h5py.File) -> None:
    _put(file["clock"], {"witness": 0.0})
    if _get(file, "kind") == "uniform":
        return
    # An observable that was edited between two jobs may have gone unnoticed.
    was_resumed = len(_get(file, "provenance")) > 1
    _put(file, {"fingerprints": {}, "unverified": list(_get(file, "settings")["observables"]) * was_resumed})
    walkers, batches, levels, _ = file["walkers/tally"].shape
    _put(file["walkers"], {"jumps": np.array([make_jumps(levels - 1, batches)] * walkers)})
    if LYAPUNOV in (sums := file["walkers/sums"]):
        moments = [sums[LYAPUNOV][..., :1], sums["_lyapunov_1_squared"][()]]
        _put(sums, {LARGEST_EXPONENT: np.concatenate(moments, axis=-1)})
        del sums["_lyapunov_1_squared"]


def _migrate_format_2(file: h5py.File) -> None:
    _put(file["survey"], {"step_shift": 0.0})
    if "evidence" in file:
        _put(file["evidence"], {"step_trials": [], "has_tried_steps": False})


def _migrate_format_3(file: h5py.File) -> None:
    if "evidence" in file:
        _put(file["evidence"], {"weighed": None})


def _migrate_format_4(file: h5py.File) -> None:
    """Lengths were measured in the coordinates' own units, and such a run goes on with those."""
    system = from_json(_get(file, "map"))
    _put(file, {"map_annotations": {"units": [[1] * system.box.dimension, [1] * system.dimension]}})
    for run in file["legs"].values() if "legs" in file else [file]:
        _put(run["survey"], {"outlasting": None})
        if "evidence" in run:
            weighed = _get(run["evidence"], "weighed")
            added = {
                "crosses_a_jump": False,
                "coarsened": None,
                "weighed": weighed and weighed | {"tail": []},
            }
            _put(run["evidence"], added)
        if "flux" in run.get("walkers/sums", ()):
            _put(run["walkers/sums"], {"reach": np.full((*run["walkers/sums/flux"].shape[:2], 2), -np.inf)})


_MIGRATIONS = (_migrate_format_1, _migrate_format_2, _migrate_format_3, _migrate_format_4)


def _get_evidence(group: h5py.Group) -> Evidence:
    return _build(Evidence, group, draws=_build(ExactDraws, group["draws"]) if "draws" in group else None)


def _put_sample(file: h5py.Group, run: SampleRun) -> None:
    _put(file, {"fingerprints": run.fingerprints, "unverified": run.unverified})
    _put(file, {"bits": run.bits, "work_at_last_gain": run.work_at_last_gain})
    _put_stage(file.create_group("stage"), run.stage)
    refinements = file.create_group("refinements")
    for number, refinement in enumerate(run.refinements, 1):
        group = refinements.create_group(f"{number:04d}")
        _put(group, {name: value for name, value in vars(refinement).items() if name != "stage"})
        _put_stage(group.create_group("stage"), refinement.stage)
    _put_replicas(file.create_group("walkers"), run.replicas)


def _put_stage(group: h5py.Group, stage: Stage) -> None:
    """The moves' tuning and shares stand beside the other fields, so a new move needs no new format."""
    _put(group, {name: value for name, value in vars(stage).items() if name not in ("tuning", "shares")})
    _put(group, stage.tuning | {name + _SHARES: shares for name, shares in stage.shares.items()})


def _get_stage(group: h5py.Group) -> Stage:
    own = {each.name for each in fields(Stage)}
    others = {name: _get(group, name) for name in group.attrs if name not in own}
    tuning = {name: value for name, value in others.items() if not name.endswith(_SHARES)}
    shares = {name.removesuffix(_SHARES): value for name, value in others.items() if name not in tuning}
    return _build(Stage, group, tuning=tuning, shares=shares)


def _put_replicas(group: h5py.Group, replicas: list[Replica]) -> None:
    """Each array has the walker as its first axis."""
    _put(
        group, {name: np.array([getattr(each.walker, name) for each in replicas]) for name in Walker._fields}
    )
    streams = [each.rng.bit_generator.state for each in replicas]
    words = [[*stream["state"]["state"], stream["has_uint32"], stream["uinteger"]] for stream in streams]
    _put(
        group,
        {
            "random_state": np.array([list(map(int, row)) for row in words], np.uint64),
            "residual": np.array([each.residual for each in replicas]),
            "saddle": np.concatenate([each.saddle for each in replicas]),
            "saddle_counts": np.array([len(each.saddle) for each in replicas]),
            "starts": [each.start for each in replicas],
            "kept_starts": [each.kept_starts for each in replicas],
        },
    )
    shapes = {name: sums.shape for each in replicas for name, sums in each.sums.items()}
    sums = {
        name: np.array([each.sums.get(name, np.zeros(shape)) for each in replicas])
        for name, shape in shapes.items()
    }
    _put(group.create_group("sums"), sums)


def _get_replicas(group: h5py.Group) -> list[Replica]:
    stored = {name: _get(group, name) for name in [*group, *group.attrs] if name != "sums"}
    sums = {name: _get(group["sums"], name) for name in group["sums"]}
    saddles = np.split(stored["saddle"], np.cumsum(stored["saddle_counts"])[:-1])
    return [
        Replica(
            index=index,
            rng=_generator(words),
            walker=Walker(*(stored[name][index].copy() for name in Walker._fields)),
            saddle=saddles[index],
            sums={name: values[index] for name, values in sums.items()},
            residual=float(stored["residual"][index]),
            start=stored["starts"][index],
            kept_starts=stored["kept_starts"][index],
        )
        for index, words in enumerate(stored["random_state"])
    ]


def _generator(words: np.ndarray) -> np.random.Generator:
    bits = np.random.SFC64(0)
    bits.state = {
        "bit_generator": "SFC64",
        "state": {"state": words[:4]},
        "has_uint32": int(words[4]),
        "uinteger": int(words[5]),
    }
    return np.random.Generator(bits)


def _put(group: h5py.Group, values: Mapping[str, object]) -> None:
    """Arrays become checksummed datasets, numbers attributes, and the rest attributes of JSON text."""
    for name, value in values.items():
        if isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=value.size > 0)
        elif isinstance(value, int | float | np.number):
            group.attrs[name] = value
        else:
            group.attrs[name] = np.bytes_(json.dumps(value))


def _get(group: h5py.Group, name: str) -> Any:
    if name not in group.attrs:
        return group[name][()]
    value = group.attrs[name]
    return json.loads(value) if isinstance(value, bytes) else value.item()


def _build(record: type[Record], group: h5py.Group, **known: object) -> Record:
    return record(
        **{each.name: _get(group, each.name) for each in fields(record) if each.name not in known}, **known
    )
