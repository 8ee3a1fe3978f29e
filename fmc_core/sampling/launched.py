"""What a process can know of its launcher, and ask of it, without MPI."""

import os
import platform
import subprocess
import sys
import time
from contextlib import suppress

# In order of precedence: an mpiexec inside an srun step is the launcher that counts.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID")
_FORWARDING_SECONDS = 0.5  # a launcher that aborts drops the output that it has not yet passed on


def launched_size() -> int | None:
    """How many processes a launcher says it started: 0 if it does not say, and None if there is none."""
    for name in _SIZE_VARIABLES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 0 if any(name in os.environ for name in _RANK_VARIABLES) else None


def node_name() -> str:
    return os.environ.get("SLURMD_NODENAME") or platform.node()


def end_waiting_ranks(code: int) -> None:
    """When a rank exits before MPI is up, MPICH's mpiexec and srun leave the others waiting for it."""
    size = launched_size()
    if not size or size == 1 or "mpi4py.MPI" in sys.modules:
        return
    sys.stderr.flush()
    time.sleep(_FORWARDING_SECONDS)
    with suppress(KeyError, ValueError, OSError):
        os.write(int(os.environ["PMI_FD"]), f"cmd=abort exitcode={code}\n".encode())
    if os.environ.get("SLURM_STEP_NUM_TASKS") == str(size):
        with suppress(KeyError, OSError, subprocess.SubprocessError):
            step = f"{os.environ['SLURM_JOB_ID']}.{os.environ['SLURM_STEP_ID']}"
            subprocess.run(["scancel", "--signal=KILL", step], capture_output=True, timeout=60)
