"""The workflow's config. docs/config.md is its manual."""

import itertools
import re
import shlex
from collections import ChainMap
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self, TypeVar, get_args, get_origin

import yaml
from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import Checked, Count, Positive
from fmc_core.inputs.text import UNREADABLE, read_text
from fmc_core.inputs.values import exact_parameter, parse_decimal, real_number, unknown_name, whole_number
from fmc_core.runtime.method import Method
from fmc_core.runtime.registry import CHOSEN_BY, find_method, methods
from fmc_core.statistics.rate_laws import RateLaw
from fmc_core.systems.definitions.checked_graphs import Untyped

PRESETS = ("quick", "paper", "cluster")
_LONGEST_RANGE = 10_000
Item = TypeVar("Item")


def bundled(name: str) -> Path:
    """A top-level folder of the project: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "bundled" / name if (package / "bundled").is_dir() else package.parent / name


def _as_list(value: object) -> list[object]:
    """A single value, a list, or either with ranges such as `1..15`."""
    items: list[object] = []
    for item in value if isinstance(value, list | tuple) else [value]:
        span = re.fullmatch(r"\s*(-?\d+)\s*\.\.\s*(-?\d+)\s*", item) if isinstance(item, str) else None
        if span and not 0 <= int(span[2]) - int(span[1]) < _LONGEST_RANGE:
            raise ValueError(f"must run upwards and hold at most {_LONGEST_RANGE} values")
        items += range(int(span[1]), int(span[2]) + 1) if span else [item]
    return items


def _is_array(item: object) -> bool:
    return isinstance(item, list) or str(item).startswith("[")


def _numbers(value: object) -> list[str]:
    items = _as_list(value)
    items = [exact_parameter("each entry", item) if _is_array(item) else item for item in items]
    if not items or not all(_is_array(item) or parse_decimal(item) is not None for item in items):
        hint = ", with a decimal point" * any(re.search(r"\d,\d", str(item)) for item in items)
        raise ValueError(f"must be a finite number, or a list of them{hint}")
    return list(map(str, items))


def _some(value: object) -> list[object]:
    if not (items := _as_list(value)):
        raise ValueError("must have at least one value")
    return items


def _command(text: str) -> str:
    with suppress(ValueError):
        if shlex.split(text):
            return text
    raise ValueError("must be a command such as 'mpiexec', with its quotes closed")


Several = Annotated[list[Item], BeforeValidator(_some)]
Numbers = Annotated[list[str], BeforeValidator(_numbers)]
Text = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)]
Ranks = Annotated[
    Annotated[int, Field(ge=1)] | Literal["auto"],
    BeforeValidator(lambda value: value if value == "auto" else whole_number(value)),
]


class _SharedKeys(Checked):
    """One case for each combination of the lists' values."""

    map: str | None = None
    N: Numbers | None = None
    params: dict[str, Numbers] | None = None
    ranks: Ranks | None = None


def keys_of(method: Method) -> dict[str, Untyped]:
    """The types of its own keys."""
    keys = {name: each.rebuild_annotation() for name, each in method.settings.model_fields.items()}
    keys |= method.other_keys
    return {name: kind for name, kind in keys.items() if kind and name not in _SHARED}


def _is_a_list(kind: Untyped) -> bool:
    return get_origin(get_args(kind)[0] if get_origin(kind) is Annotated else kind) is list


def _as_written(name: str, kind: Untyped) -> Untyped:
    if name in SCANNED:
        return Several[kind]
    return Annotated[kind, BeforeValidator(_as_list)] if _is_a_list(kind) else kind


METHODS = [method for method in methods() if method.identifying_keys] + list(map(find_method, CHOSEN_BY))
_SHARED = set(_SharedKeys.model_fields)
SCANNED = list(dict.fromkeys(name for method in METHODS for name in (*method.scanned, "seed")))
_KEYS = ChainMap(*map(keys_of, METHODS))
if TYPE_CHECKING:
    CaseKeys = _SharedKeys
else:
    _fields = {name: (_as_written(name, kind) | None, None) for name, kind in _KEYS.items()}
    CaseKeys = create_model("CaseKeys", __base__=_SharedKeys, __doc__=_SharedKeys.__doc__, **_fields)


class PaperKeys(Checked):
    """The paper's first four figures, the comparison with it, and the check of one engine by the other."""

    round_trips: Count = 1000
    engine_round_trips: Count = 400


class WorkflowConfig(CaseKeys):
    """A case key given at the top level is the default for every entry of `cases`."""

    out: Text = "results"
    cases: Several[CaseKeys] = [CaseKeys()]  # noqa: RUF012 (pydantic copies it)
    paper: Annotated[
        PaperKeys | None,
        BeforeValidator(lambda value: {} if value is True else None if value is False else value),
    ] = None
    fit: RateLaw | None = None
    critical: Annotated[float, BeforeValidator(real_number)] | None = None
    launcher: Annotated[str, AfterValidator(_command)] | None = None
    account: Text | None = None
    partition: Text | None = None
    longest_job_hours: Positive = 12

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.critical is not None and self.fit != "power":
            raise ValueError("critical is the p_c of a power law; add 'fit: power'")
        return self


class _Loader(yaml.SafeLoader):
    """Numbers stay text, so that no digit is lost and `010` is ten. A repeated key is an error."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, object]:
        keys = [key.value for key, _ in node.value]
        for place, (key, value) in enumerate(node.value):
            if key.value == "params" and isinstance(value, yaml.MappingNode):
                for _, values in value.value:
                    _refuse_decimal_commas(values)
            if isinstance(key.value, str) and _is_a_list(_KEYS.get(key.value)):
                _refuse_decimal_commas(value)
            if key.value in keys[:place]:
                raise yaml.MarkedYAMLError(
                    problem=f"'{key.value}' is given twice", problem_mark=key.start_mark
                )
        return super().construct_mapping(node, deep)


def _refuse_decimal_commas(values: yaml.Node) -> None:
    """YAML reads [4,5, 4,7] as four numbers. A blank after every second comma gives that away."""
    items = values.value if isinstance(values, yaml.SequenceNode) else []
    pairs = itertools.pairwise(items)
    is_tight = [after.start_mark.index - item.end_mark.index == 1 for item, after in pairs]
    is_paired = len(items) > 2 and is_tight == [True, False] * (len(items) // 2 - 1) + [True]
    if is_paired and re.fullmatch(r"-?\d+,\d+", text := f"{items[0].value},{items[1].value}"):
        problem = f"{text} may be one number or two; write a decimal point, or a blank after each comma"
        raise yaml.MarkedYAMLError(problem=problem, problem_mark=values.start_mark)


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)


def find_config(name: str) -> Path:
    if name in PRESETS:
        return bundled("config") / f"{name}.yaml"
    if not Path(name).exists() and not Path(name).suffix:
        raise FmcError(unknown_name("preset", name, PRESETS) + " (or FILE.yaml)")
    return Path(name).expanduser()


def read_config(files: Iterable[Path], overrides: Mapping[str, object]) -> WorkflowConfig:
    """Later files, and then the overrides, replace top-level keys."""
    merged: dict[str, object] = {}
    for file in map(Path, files):
        merged |= _anchored(_read_mapping(file), file.parent)
    return WorkflowConfig.checked(merged | _anchored(overrides, Path()))


def _read_mapping(file: Path) -> dict[str, object]:
    text = read_text(file)
    lines = dict(enumerate((re.sub(r"(^|\s)#.*", "", line).rstrip() for line in text.split("\n")), 1))
    for number, line in lines.items():
        if UNREADABLE in line:
            raise FmcError(f"{file} line {number} is not in UTF-8; save the file as UTF-8")
    try:
        content = yaml.load(text.expandtabs(4), _Loader)
    except yaml.MarkedYAMLError as error:
        place = f" line {error.problem_mark.line + 1}" if error.problem_mark else ""
        tabbed = [number for number, line in lines.items() if re.match(r" *\t", line)]
        hint = f"; line {tabbed[0]} is indented with a tab, where YAML needs blanks" if tabbed else ""
        raise FmcError(f"{file}{place}: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise FmcError(f"{file} is not YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(content, dict):
        raise FmcError(
            f"{file} {'is empty; it ' * (content is None)}must hold settings, one a line, such as 't_max: 16'"
        )
    return content


def _anchored(given: Mapping[str, object], folder: Path) -> dict[str, object]:
    """A user's files are found from the config that names them. A key left blank is left out."""

    def anchor(spec: object) -> object:
        if isinstance(spec, str) and ".py" in spec:
            return str(folder.absolute() / Path(spec).expanduser())
        return list(map(anchor, spec)) if isinstance(spec, list | tuple) else spec

    def nested(entry: object) -> object:
        return _anchored(entry, folder) if isinstance(entry, dict) else entry

    keys = {str(name): value for name, value in given.items() if value is not None}
    keys |= {name: anchor(keys[name]) for name in ("map", *_KEYS) if name in keys}
    if "paper" in keys:
        keys["paper"] = nested(keys["paper"])
    if "cases" in keys:
        keys["cases"] = list(map(nested, _as_list(keys["cases"])))
    return keys
