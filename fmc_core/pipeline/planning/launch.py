"""Between a plan and Snakemake: the config that it is given, and the plan's record in the results."""

import json
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from fmc_core.errors import FmcError
from fmc_core.pipeline.planning import frozen
from fmc_core.pipeline.planning.cases import digest
from fmc_core.pipeline.planning.config import WorkflowConfig, find_config, read_config
from fmc_core.pipeline.planning.plan import Plan, make_plan
from fmc_core.runtime.storage.atomic import write_atomically

if TYPE_CHECKING:
    from snakemake.settings.types import ConfigSettings


def plan_variable(config: Mapping[str, object]) -> str:
    """By this, the process that has planned a config names the frozen plan to each Snakemake after it."""
    return f"FMC_PLAN_{digest(json.dumps(config, default=str))}"


class Planning:
    """The plan of one Snakemake process, which may be the driver or a cluster's job."""

    def __init__(self, config: Mapping[str, object], command_line: "ConfigSettings") -> None:
        self._variable = plan_variable(config)
        self._file = Path(name) if os.path.isfile(name := os.environ.get(self._variable, "")) else None
        try:
            file = self._file
            self.plan = frozen.thaw(file) if file else make_plan(_read_given(config, command_line))
            if set("{}") & set(self.plan.config.out):
                raise FmcError("Snakemake takes braces in out for wildcards; use fmc run --out")
        except FmcError as error:
            sys.exit(f"error: {error}")

    def file(self) -> Path:
        """It is written when it is first needed, so that a dry run leaves nothing behind."""
        if not self._file:
            self._file = self.plan.out / frozen.freeze(self.plan, self.plan.out)
            os.environ[self._variable] = str(self._file)
        return self._file


def _read_given(config: Mapping[str, object], command_line: "ConfigSettings") -> WorkflowConfig:
    if not config:
        return read_config([find_config("quick")], {})
    if config != command_line.overwrite_config:  # another workflow has imported this one
        return read_config([], config)
    # Read again, since Snakemake rounds decimals to doubles and takes the account 0123 for 123.
    typed = dict(pair.split("=", 1) for pair in command_line.config_args or [])
    overrides = {
        name: typed.get(name, value) if type(value) in (int, float) else value
        for name, value in command_line.config.items()
    }
    return read_config(command_line.configfiles or [find_config("quick")], overrides)


def write_plan(file: Path, config: str) -> None:
    """Only one is kept, so that going back to an earlier config rebuilds the summaries too."""
    write_atomically(file, json.dumps(json.loads(config), indent=2) + "\n")
    for other in plan_files(file.parent):
        if other != file:
            other.unlink()


def plan_files(results: Path) -> list[Path]:
    return sorted(results.glob("plan-" + "[0-9a-f]" * 8 + ".json"))


def read_plan(file: Path) -> Plan:
    """As it was frozen, or else from the config that the record holds."""
    results = file.parent
    copies = (results / frozen.FOLDER).glob(f"{file.stem.removeprefix('plan-')}-*.zip")
    with suppress(FmcError):
        if newest := max(copies, key=os.path.getmtime, default=None):
            return frozen.moved_to(frozen.thaw(newest), results)
    return make_plan(WorkflowConfig.checked(json.loads(file.read_text()) | {"out": str(results)}))
