"""What a process can know of its launcher, and ask of it, without MPI."""

import os
import platform
import sys
import time
from contextlib import suppress
from pathlib import Path

# In order of precedence: an mpiexec inside an srun step is the launcher that counts.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID")
_TASK_VARIABLES = (*_RANK_VARIABLES, "SLURM_PROCID")
_FORWARDING_SECONDS = 0.5  # a launcher that aborts drops the output that it has not yet passed on


def launched_size() -> int | None:
    """How many processes a launcher says it started: 0 if it does not say, and None if there is none."""
    for name in _SIZE_VARIABLES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 0 if any(name in os.environ for name in _RANK_VARIABLES) else None


def node_name() -> str:
    return os.environ.get("SLURMD_NODENAME") or platform.node()


def why_mpi_does_not_load(cause: str) -> str:
    # mpi4py's wheel needs MPICH's common interface, which Cray keeps in a module of its own.
    is_cray = any(name.startswith("CRAY") for name in os.environ)
    remedy = "load the module cray-mpich-abi" if is_cray else "load your site's MPI or install fmc[mpich]"
    return f"cannot load MPI on {node_name()} ({cause}); {remedy}"


def is_launched_itself() -> bool:
    """False under a shell or a script that the launcher started, whose variables this process inherits."""
    own = {f"{name}={os.environ[name]}".encode() for name in _TASK_VARIABLES if name in os.environ}
    with suppress(OSError):  # SLURM's daemon is another user's
        if own <= set(Path(f"/proc/{os.getppid()}/environ").read_bytes().split(b"\0")):
            return False
    return bool(own) and not _has_a_terminal()


def _has_a_terminal() -> bool:
    with suppress(OSError), open("/dev/tty"):
        return True
    return False


def end_waiting_ranks(code: int, is_local_fault: bool) -> None:
    """When a rank exits before MPI is up, MPICH's mpiexec and srun leave the others waiting for it. So it
    tells its launcher what MPI_Abort would, and sends no signal.

    That ends all that the launcher started. A user's shell must outlive any error, and a user's script
    any mistake in the command, which every rank shares and so none waits for.
    """
    size = launched_size()
    if not size or size == 1 or "mpi4py.MPI" in sys.modules:
        return
    if not (is_launched_itself() or (is_local_fault and not _has_a_terminal())):
        return
    sys.stderr.flush()
    time.sleep(_FORWARDING_SECONDS)
    with suppress(ImportError, ValueError, OSError):
        if "PMI_FD" in os.environ:
            _abort_by_pmi(int(os.environ["PMI_FD"]), code)
        elif "PMIX_RANK" in os.environ:
            _abort_by_pmix(code)


def _abort_by_pmi(descriptor: int, code: int) -> None:
    # srun heeds no command before this greeting.
    os.write(descriptor, b"cmd=init pmi_version=1 pmi_subversion=1\n")
    os.read(descriptor, 1024)
    os.write(descriptor, f"cmd=abort exitcode={code}\n".encode())


def _abort_by_pmix(code: int) -> None:
    import ctypes

    pmix = ctypes.CDLL("libpmix.so.2")
    if pmix.PMIx_Init(None, None, ctypes.c_size_t(0)) == 0:
        pmix.PMIx_Abort(code, b"fmc failed before MPI was up", None, ctypes.c_size_t(0))
