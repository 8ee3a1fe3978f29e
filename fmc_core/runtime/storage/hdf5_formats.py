"""A run as HDF5, and back. docs/files.md describes the layout.

Files are built and parsed in memory, so HDF5 never locks one or leaves one half written.
"""

import io
import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Annotated, Any, NamedTuple, TypeVar, cast, get_args, get_origin, get_type_hints

import h5py
import numpy as np

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import SystemSettings
from fmc_core.mcmc.state import Replica, Walker, make_jumps
from fmc_core.mcmc.wang_landau.records import Stage
from fmc_core.runtime.records import FORMAT_VERSION, Run
from fmc_core.runtime.registry import find_method
from fmc_core.systems.registry import from_json

Record = TypeVar("Record")
_SHARES = "_shares"
_WALKER = {name: name for name in Walker._fields} | {"multiplicity_mass": "rung_mass"}  # and its stored name


def encode(run: Run) -> bytes:
    image = io.BytesIO()
    # From this version on, HDF5 checksums its own metadata, attributes included.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        _put(file, {"format_version": FORMAT_VERSION, "map": run.system.to_json()})
        _put(file, {"map_annotations": run.system.annotations()})
        _put_record(file, run)
    return image.getvalue()


def decode(content: bytes, record: type[Run] | None = None) -> Run:
    """As the record of the method that stored it, unless another is given."""
    with h5py.File(io.BytesIO(content), "r+") as file:  # a copy, which a migration may change
        if (version := _get(file, "format_version")) > FORMAT_VERSION:
            raise FmcError(f"it has format {version}, and this fmc reads up to {FORMAT_VERSION}; upgrade fmc")
        for migrate in _MIGRATIONS[version - 1 :]:
            migrate(file)
        system = from_json(_get(file, "map"))
        system.annotate(_get(file, "map_annotations"))
        record = record or find_method(_get(file, "kind")).record
        return _get_record(file, record, {"system": system, "format": version})


class _Field(NamedTuple):
    name: str
    stored_as: str
    kind: type  # of the value, or of a list's items
    is_list: bool


@cache
def _fields(record: type) -> list[_Field]:
    """Those that are stored one by one, which a run's system and a stage's tuning and shares are not."""
    found, hints = [], get_type_hints(record, include_extras=True)
    for name in (each.name for each in fields(record)):
        is_renamed = get_origin(hints[name]) is Annotated
        hint, stored_as = get_args(hints[name]) if is_renamed else (hints[name], name)
        kind = get_args(hint)[0] if get_origin(hint) in (list, UnionType) else hint
        found.append(_Field(name, stored_as, kind, get_origin(hint) is list))
    apart = ("system", "format") if issubclass(record, Run) else ("tuning", "shares") * (record is Stage)
    return [each for each in found if each.name not in apart]


def _put_record(group: h5py.Group, record: object) -> None:
    """A dataclass is a group, and a list of them a group of numbered ones."""
    _put(group, getattr(record, "UNUSED", {}))
    for name, stored_as, kind, is_list in _fields(cast(type, type(record))):
        if isinstance(value := getattr(record, name), SystemSettings):
            _put(group, {"kind": value.KIND, stored_as: value.model_dump() | value.UNUSED})
        elif kind is Replica:
            _put_replicas(group.create_group(stored_as), value)
        elif not is_dataclass(kind):
            _put(group, {stored_as: value})
        elif is_list:
            members = group.create_group(stored_as)
            for number, member in enumerate(value, 1):
                _put_record(members.create_group(f"{number:04d}"), member)
        elif value:
            _put_record(group.create_group(stored_as), value)
    if isinstance(record, Stage):  # these stand beside its other fields, so a new move needs no new format
        _put(group, record.tuning | {name + _SHARES: share for name, share in record.shares.items()})


def _get_record(group: h5py.Group, record: type[Record], of_runs: Mapping[str, object]) -> Record:
    values = dict(of_runs) if issubclass(record, Run) else {}
    for name, stored_as, kind, is_list in _fields(cast(type, record)):
        if name == "settings" and issubclass(kind, SystemSettings):
            stored = _get(group, name)
            values[name] = kind(**{key: stored[key] for key in stored if key not in kind.UNUSED})
        elif kind is Replica:
            values[name] = _get_replicas(group[stored_as])
        elif not is_dataclass(kind):
            values[name] = _get(group, stored_as)
        elif is_list:
            values[name] = [_get_record(each, kind, of_runs) for _, each in sorted(group[stored_as].items())]
        elif stored_as in group:
            values[name] = _get_record(group[stored_as], kind, of_runs)
    if record is Stage:
        own = {each.stored_as for each in _fields(Stage)}
        others = {key: _get(group, key) for key in group.attrs if key not in own}
        values["tuning"] = {key: each for key, each in others.items() if not key.endswith(_SHARES)}
        values["shares"] = {key.removesuffix(_SHARES): others[key] for key in others if key.endswith(_SHARES)}
    return record(**values)


def _put_replicas(group: h5py.Group, replicas: list[Replica]) -> None:
    """Each array has the walker as its first axis."""
    for name, stored_as in _WALKER.items():
        _put(group, {stored_as: np.array([getattr(each.walker, name) for each in replicas])})
    streams = [each.rng.bit_generator.state for each in replicas]
    words = [[*stream["state"]["state"], stream["has_uint32"], stream["uinteger"]] for stream in streams]
    saddles = [each.saddle for each in replicas]
    _put(group, {"random_state": np.array([list(map(int, row)) for row in words], np.uint64)})
    _put(group, {"residual": np.array([each.residual for each in replicas])})
    _put(group, {"saddle": np.concatenate(saddles), "saddle_counts": np.array(list(map(len, saddles)))})
    timed = [each.timed for each in replicas]
    _put(group, {"timed": np.concatenate([each.ravel() for each in timed])})
    _put(group, {"timed_shapes": np.array([each.shape for each in timed])})
    _put(group, {"starts": [each.start for each in replicas]})
    _put(group, {"kept_starts": [each.kept_starts for each in replicas]})
    shapes = {name: sums.shape for each in replicas for name, sums in each.sums.items()}
    sums = group.create_group("sums")
    for name, shape in shapes.items():
        _put(sums, {name: np.array([each.sums.get(name, np.zeros(shape)) for each in replicas])})


def _get_replicas(group: h5py.Group) -> list[Replica]:
    stored = {name: _get(group, name) for name in [*group, *group.attrs] if name != "sums"}
    sums = {name: _get(group["sums"], name) for name in group["sums"]}
    saddles = np.split(stored["saddle"], np.cumsum(stored["saddle_counts"])[:-1])
    timed = np.split(stored["timed"], stored["timed_shapes"].prod(axis=1).cumsum()[:-1])
    replicas = []
    for index, words in enumerate(stored["random_state"]):
        walker = Walker(*(stored[name][index].copy() for name in _WALKER.values()))
        own = {name: values[index] for name, values in sums.items()}
        exact = (float(stored["residual"][index]), stored["starts"][index], stored["kept_starts"][index])
        rows = timed[index].reshape(stored["timed_shapes"][index])
        replicas.append(Replica(index, _generator(words), walker, saddles[index], own, *exact, rows))
    return replicas


def _generator(words: np.ndarray) -> np.random.Generator:
    bits = np.random.SFC64(0)
    bits.state = {
        "bit_generator": "SFC64",
        "state": {"state": words[:4]},
        "has_uint32": int(words[4]),
        "uinteger": int(words[5]),
    }
    return np.random.Generator(bits)


def _migrate_format_1(file: h5py.File) -> None:
    _put(file["clock"], {"witness": 0.0})
    if "walkers" not in file:
        return
    # An observable that was edited between two jobs may have gone unnoticed.
    was_resumed = len(_get(file, "provenance")) > 1
    _put(file, {"fingerprints": {}, "unverified": list(_get(file, "settings")["observables"]) * was_resumed})
    walkers, batches, bins, _ = file["walkers/tally"].shape
    _put(file["walkers"], {"jumps": np.array([make_jumps(bins - 1, batches)] * walkers)})
    if "lyapunov" in (sums := file["walkers/sums"]):
        moments = [sums["lyapunov"][..., :1], sums["_lyapunov_1_squared"][()]]
        _put(sums, {"_largest_exponent": np.concatenate(moments, axis=-1)})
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
            added = {"crosses_a_jump": False, "coarsened": None}
            _put(run["evidence"], added | {"weighed": weighed and weighed | {"tail": []}})
        if "flux" in run.get("walkers/sums", ()):
            _put(run["walkers/sums"], {"reach": np.full((*run["walkers/sums/flux"].shape[:2], 2), -np.inf)})


def _migrate_format_5(file: h5py.File) -> None:
    """One row of weights for the exit multiplicities served every bin."""
    names: list[str] = []
    file.visit(names.append)
    for name in names:
        group, _, last = f"/{name}".rpartition("/")
        if last in ("ln_boost", "rung_mass"):
            values = file[name][()]
            del file[name]
            _put(file[group or "/"], {last: values[..., None, :]})
        elif last == "evidence" and "draws" in file[name]:
            _put(file[name], {"split": None})


def _migrate_format_6(file: h5py.File) -> None:
    names: list[str] = []
    file.visit(names.append)
    for group in (file[name] for name in names if name.rpartition("/")[2] == "walkers"):
        _put(group, {"timed": np.zeros(0), "timed_shapes": np.zeros((len(group["state"]), 2), np.int64)})


def _migrate_format_7(file: h5py.File) -> None:
    """Format 8 only adds kinds of system and of run."""


def _migrate_format_8(file: h5py.File) -> None:
    """Format 9 only adds the runs of fmc extremes."""


_MIGRATIONS = (
    _migrate_format_1,
    _migrate_format_2,
    _migrate_format_3,
    _migrate_format_4,
    _migrate_format_5,
    _migrate_format_6,
    _migrate_format_7,
    _migrate_format_8,
)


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
