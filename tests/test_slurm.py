"""The workflow on a real two-node SLURM. docs/development.md says how to start one."""

import os
from pathlib import Path

import pytest
from support import density, run, started, table, wait_until

import fmc_core as fmc
from fmc_core.storage.lock import read_lock

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif(not os.environ.get("FMC_TEST_SLURM"), reason="no test SLURM: .ci/run starts one"),
]


def test_a_cancelled_job_is_retried_and_resumes():
    Path("config.yaml").write_text("map: tent\nt_max: 40\nmoves: isotropic\nround_trips: 1e4\nranks: 2\n")
    command = "fmc run config.yaml --out 'my results' --slurm --partition debug --launcher 'srun --mpi=pmix'"
    command += " -- --slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2"
    # Open MPI's library, in place of the wheel's, and no other transport than loopback.
    open_mpi = {
        "MPI4PY_LIBMPI": "libmpi.so.40",
        "OMPI_MCA_btl": "self,tcp",
        "OMPI_MCA_btl_tcp_if_include": "lo",
    }

    def case_in_production():
        assert workflow.poll() is None, Path("job.log").read_text()
        folders = Path("my results").glob("cases/*")
        return next(
            (each for each in folders if "production" in (read_lock(each) or {}).get("progress", "")), None
        )

    with started(command, **open_mpi) as workflow:
        case = wait_until(case_in_production, seconds=300)
        (job,) = (
            line.split()[0]
            for line in run("squeue -h -t R -o '%i %D'").stdout.splitlines()
            if line.endswith(" 2")
        )
        run(f"scancel {job}")
        assert workflow.wait(600) == 0, Path("job.log").read_text()

    jobs = fmc.load(case).provenance
    assert [(job["ranks"], job["nodes"]) for job in jobs] == [(2, 2), (2, 2)]
    assert "Open MPI" in jobs[0]["mpi"]
    assert table("my results/efficiency.tsv")[0]["converged"] == "true"
    fmc.sample("tent", t_max=40, moves="isotropic", round_trips=10_000, out="uninterrupted")
    assert density(case) == density("uninterrupted")
