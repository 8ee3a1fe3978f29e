"""Matches the launcher to the MPI library that mpi4py loads. docs/clusters.md has the table."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from fmc_core.errors import FmcError
from fmc_core.pipeline.cluster import slurm
from fmc_core.runtime.ranks.launched import why_mpi_does_not_load

_OPEN_MPI = "Open MPI"
_OWN_PROGRAMS = Path(sys.executable).parent
# Several jobs share this machine, and Snakemake counts its hardware threads. Open MPI would bind each job
# to the same first cores, refuse more ranks than physical cores, and kill ranks 1 s after SIGTERM.
_LOCAL_OPEN_MPI = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "2",
    # The names from version 5 on.
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_ASK_THE_LIBRARY = """
import json, mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
print(json.dumps([*MPI.get_vendor(), MPI.Get_library_version()]))
"""


class Library(NamedTuple):
    vendor: str
    version: str
    is_wheel: bool = False
    is_crays: bool = False

    def __str__(self) -> str:
        return f"the mpich wheel {self.version}" if self.is_wheel else f"{self.vendor} {self.version}"


class Launcher(NamedTuple):
    words: tuple[str, ...]
    keeps_to_one_node: bool

    def __str__(self) -> str:
        return shlex.join(self.words)


def search_path(rest: str | None = None) -> str:
    """This environment's programs come first: the mpich wheel's library needs the wheel's `mpiexec`."""
    return os.pathsep.join([str(_OWN_PROGRAMS), os.environ.get("PATH", os.defpath) if rest is None else rest])


def rank_environment(keeps_to_one_node: bool, is_local: bool, sets_path: bool = True) -> str:
    """Shell assignments that precede the launcher."""
    # Snakemake sets the threads to a job's cores, which here are ranks of one thread each.
    words = ["OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1", "MKL_NUM_THREADS=1"]
    words += ["HYDRA_RMK=user"] * keeps_to_one_node  # a plain fork
    words += ["SLURM_KILL_BAD_EXIT=1"]
    if is_local:
        words += [f"{name}={value}" for name, value in _LOCAL_OPEN_MPI.items() if name not in os.environ]
    return " ".join(words + [f'PATH={shlex.quote(search_path(""))}"$PATH"'] * sets_path)


def loaded_library() -> Library:
    """Asked in another process, so that this one never holds MPI."""
    done = subprocess.run([sys.executable, "-P", "-c", _ASK_THE_LIBRARY], capture_output=True, text=True)
    if done.returncode:
        causes = re.findall(r"^\w*Error: (.*)", done.stderr, re.MULTILINE) or [done.stderr.strip()]
        raise FmcError(why_mpi_does_not_load(causes[-1]))
    vendor, numbers, description = json.loads(done.stdout.splitlines()[-1])
    version = ".".join(map(str, numbers))
    is_wheel = (
        vendor == "MPICH"
        and os.environ.get("MPI4PY_LIBMPI", sys.prefix).startswith(sys.prefix)
        and any(wheel.version.startswith(version) for wheel in metadata.distributions(name="mpich"))
    )
    return Library(vendor, version, is_wheel, "CRAY" in description)


def choose_launcher(asked: str | None, library: Library, on_slurm: bool) -> Launcher:
    """The one asked for, unless it is known to fail, or else the best for the library."""
    words = shlex.split(asked) if asked else _default(library, on_slurm)
    program = shutil.which(words[0], path=search_path())
    if not program:
        raise FmcError(f"the launcher {words[0]} is not on the PATH; install fmc[mpich], or set --launcher")
    is_srun = Path(program).name == "srun"
    if fault := _fault_of_srun(words, library) if is_srun else _fault_of_mpiexec(program, library):
        raise FmcError(
            f"the launcher '{shlex.join(words)}' cannot start {library}: {fault}. Leave the launcher out "
            "and fmc chooses one, or load the MPI library that goes with it"
        )
    return Launcher(tuple(words), not is_srun and Path(program).parent == _OWN_PROGRAMS)


def _default(library: Library, on_slurm: bool) -> list[str]:
    offered = (slurm.mpi_plugins() if on_slurm else None) or set()
    if library.vendor == _OPEN_MPI and (pmix := sorted(word for word in offered if word.startswith("pmix"))):
        return ["srun", f"--mpi={pmix[0]}"]
    if library.is_crays and on_slurm:
        return ["srun"]
    if program := _own_mpiexec(library):
        return ["mpiexec" if program == shutil.which("mpiexec", path=search_path()) else program]
    if library.vendor != _OPEN_MPI and "pmi2" in offered:
        return ["srun", "--mpi=pmi2"]
    raise FmcError(f"no mpiexec for {library} is on the PATH; load its module, or set --launcher")


def _own_mpiexec(library: Library) -> str | None:
    folders = search_path().split(os.pathsep)
    if not library.is_wheel and any(metadata.distributions(name="mpich")):
        folders.sort(key=lambda folder: Path(folder) == _OWN_PROGRAMS)
    programs = (shutil.which("mpiexec", path=folder) for folder in folders)
    return next((each for each in programs if each and not _fault_of_mpiexec(each, library)), None)


def _fault_of_mpiexec(program: str, library: Library) -> str | None:
    if not Path(program).name.startswith(("mpiexec", "mpirun")):
        return None
    banner = slurm.ask(program, "--version") or ""
    if library.vendor == _OPEN_MPI and re.search("HYDRA|Intel", banner):
        return f"{program} is MPICH's"
    if library.vendor != _OPEN_MPI and re.search("Open MPI|OpenRTE", banner):
        return f"{program} is Open MPI's"
    return None


def _fault_of_srun(words: list[str], library: Library) -> str | None:
    named = re.findall(r"--mpi[= ](\S+)", " ".join(words))
    plugin = named[-1] if named else slurm.default_mpi_plugin()
    if not plugin:
        return None
    offered = slurm.mpi_plugins()
    if offered and not any(word.startswith(plugin) for word in offered):
        return f"srun --mpi=list does not offer {plugin}"
    if library.is_wheel and plugin.startswith("pmix"):
        return "the wheel has no PMIx, and dies in MPI_Init"
    if library.is_wheel and plugin == "none":
        return "without --mpi, each rank is a world of its own"
    if library.vendor == _OPEN_MPI and plugin in ("none", "pmi2") and _needs_pmix(library):
        return "this Open MPI speaks to srun only through --mpi=pmix"
    return None


def _needs_pmix(library: Library) -> bool:
    """Before version 5, Open MPI could be built with SLURM's older interfaces."""
    components = slurm.ask("ompi_info", "--parsable") or ""
    is_this_library = f"ompi:version:full:{library.version}" in components
    is_built_without = is_this_library and not re.search(r"mca:pmix:(s1|s2|cray):", components)
    return int(library.version.partition(".")[0]) >= 5 or is_built_without
