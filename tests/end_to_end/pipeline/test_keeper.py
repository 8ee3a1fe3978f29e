"""What becomes of one run's job in each state of the scheduler, with stand-ins for squeue and sacct."""

from pathlib import Path

import pytest
from support import stand_in

import fmc_core as fmc
from fmc_core.pipeline.cluster.keeper import Keeper, Verdict
from fmc_core.pipeline.cluster.ledger import Ledger
from fmc_core.pipeline.cluster.slurm import list_jobs
from fmc_core.runtime.storage.lock import FolderLock

FOLDER = Path("results/baselines/tent-t5-0123abcd")
MARKER, LOG = FOLDER / ".done-1", Path("results/logs/job.log")
DOWN = None


@pytest.fixture
def review(monkeypatch):
    def reviewed(keeper, squeue, sacct=DOWN):
        for program, answer in (("squeue", squeue), ("sacct", sacct)):
            monkeypatch.setenv("PATH", stand_in(program, "exit 1" if answer is DOWN else f"echo '{answer}'"))
        return keeper.review(list_jobs("name", [keeper.job.id] if keeper.job else []))

    FOLDER.mkdir(parents=True)
    return reviewed


def submitted(**patience):
    keeper = Keeper(MARKER, LOG, **patience)
    keeper.submitting()
    keeper.submitted("7", Path("7.log"))
    return keeper


def advance(samples):
    fmc.uniform("tent", t_max=5, samples=samples, out=FOLDER)


@pytest.mark.parametrize("state", ["PREEMPTED", "CANCELLED by 1000", "CANCELLED+", "TIMEOUT", "NODE_FAIL"])
@pytest.mark.parametrize("teller", ["squeue", "sacct"])
def test_an_ended_job_counts_against_its_run_only_if_it_saved_nothing(review, state, teller):
    answers = (f"7|{state}", DOWN) if teller == "squeue" else (DOWN, f"7|{state}")
    keeper = submitted()
    advance(1000)
    assert review(keeper, *answers) is Verdict.ADVANCED
    keeper = submitted()
    LOG.write_text("12:00 uniform\nerror: the cause\nsrun: task 0 exited\n")
    assert review(keeper, *answers) is Verdict.BARREN
    assert keeper.ending == f"SLURM job 7 ended as {state}: the cause"


@pytest.mark.parametrize(
    "state", ["PENDING", "RUNNING", "COMPLETING", "SUSPENDED", "REQUEUED", "NEW_IN_2030"]
)
def test_a_live_job_is_waited_for_and_adopted(review, state):
    assert review(submitted(), f"7|{state}") is Verdict.WAIT
    assert review(Keeper(MARKER, LOG), f"7|{state}|None|overwritten by the site") is Verdict.ADOPTED


def test_an_outage_of_any_length_is_waited_out(review):
    keeper = submitted()
    assert {review(keeper, DOWN) for _ in range(20)} == {Verdict.WAIT}
    assert review(Keeper(MARKER, LOG), DOWN) is Verdict.WAIT
    MARKER.touch()
    assert review(keeper, DOWN) is review(Keeper(MARKER, LOG), DOWN) is Verdict.DONE


def test_a_job_that_slurm_has_forgotten_is_replaced_unless_it_holds_the_lock(review):
    keeper = submitted()
    with FolderLock(FOLDER):
        assert {review(keeper, "") for _ in range(5)} == {review(Keeper(MARKER, LOG), "")} == {Verdict.WAIT}
    assert review(keeper, "", "7|RUNNING") is Verdict.BARREN


def test_a_job_queued_without_an_answer_from_sbatch_is_not_submitted_twice(review):
    keeper = Keeper(MARKER, LOG)
    assert review(keeper, DOWN) is Verdict.SUBMIT
    keeper.submitting()
    assert keeper.refused("Socket timed out on send/recv operation") is Verdict.WAIT
    assert review(keeper, DOWN) is Verdict.WAIT
    assert (
        review(keeper, f"8|PENDING|Priority|rule_sample_wildcards_baselines_{FOLDER.name}_1")
        is Verdict.ADOPTED
    )


def test_a_bad_request_is_not_waited_out():
    keeper = Keeper(MARKER, LOG)
    keeper.submitting()
    assert keeper.refused("Invalid account") is Verdict.BARREN
    assert keeper.ending == "It could not be submitted: Invalid account"


def test_completed_means_done_only_with_the_marker(review):
    assert review(submitted(), "7|COMPLETED") is Verdict.BARREN
    patient = submitted(latency_seconds=1000)
    assert review(patient, "7|COMPLETED") is Verdict.WAIT
    MARKER.touch()
    assert review(patient, "7|COMPLETED") is Verdict.DONE


def test_a_job_for_a_lower_goal_is_waited_for_and_then_extended(review):
    submitted()
    further = Keeper(FOLDER / ".done-2", LOG)
    assert review(further, "7|RUNNING") is Verdict.ADOPTED
    assert review(further, "7|COMPLETED") is Verdict.ADVANCED


def test_a_new_driver_does_not_trust_one_poll_that_lacks_a_job(review):
    submitted()
    keeper = Keeper(MARKER, LOG)
    assert [review(keeper, "") for _ in range(3)] == [Verdict.WAIT, Verdict.WAIT, Verdict.SUBMIT]


@pytest.mark.parametrize("reason", ["PartitionTimeLimit", "QOSMaxWallDurationPerJobLimit"])
def test_a_job_that_can_never_start_is_not_waited_for(review, reason):
    keeper = submitted()
    assert review(keeper, "7|PENDING|QOSMaxJobsPerUserLimit") is Verdict.WAIT
    assert review(keeper, f"7|PENDING|{reason}") is Verdict.STUCK
    assert reason in keeper.ending and "longest_job_hours" in keeper.ending


@pytest.mark.parametrize(
    "reason",
    [
        *(
            "PartitionNodeLimit",
            "PartitionConfig",
            "MaxMemPerLimit",
            "QOSMinCpuNotSatisfied",
            "QOSMaxCpuPerNode",
        ),
        *("QOSNotAllowed", "AccountNotAllowed", "JobHeldAdmin", "launch failed requeued held"),
    ],
)
def test_a_job_that_may_never_start_is_waited_for_with_a_warning(review, reason):
    keeper = submitted()
    assert review(keeper, f"7|PENDING|{reason}") is Verdict.WAIT
    assert reason in keeper.doubt and "if that does not pass" in keeper.doubt
    review(keeper, "7|PENDING|Priority")
    assert not keeper.doubt


@pytest.mark.parametrize(
    "complaint",
    [
        "Required partition not available (inactive or drain)",
        "System submissions disabled",
        "Rate limit exceeded, please retry momentarily",
    ],
)
def test_maintenance_spends_no_retry(complaint):
    keeper = Keeper(MARKER, LOG)
    keeper.submitting()
    assert keeper.refused(f"sbatch: error: Batch job submission failed: {complaint}") is Verdict.WAIT


@pytest.mark.parametrize(
    ("log", "steps", "state"),
    [
        ("srun: error: n2: task 1: Out Of Memory", DOWN, "OUT_OF_MEMORY"),
        ("slurmstepd: error: Detected 1 oom_kill event in StepId=7.0.", DOWN, "OUT_OF_MEMORY"),
        ("", "FAILED\nOUT_OF_MEMORY", "OUT_OF_MEMORY"),
        ("error: a bad idea", "FAILED\nFAILED", "FAILED"),
    ],
)
def test_a_step_that_ran_out_of_memory_counts_as_its_job_doing_so(review, log, steps, state):
    keeper = submitted()
    LOG.write_text(log)
    assert review(keeper, "7|FAILED", steps) is Verdict.BARREN
    assert Ledger(FOLDER).count(state) == 1


def test_a_job_on_a_sibling_cluster_is_followed_there(review):
    keeper = submitted()
    assert {review(keeper, "7|REVOKED") for _ in range(5)} == {Verdict.WAIT}
    assert review(Keeper(MARKER, LOG), "7|RUNNING\n7|REVOKED") is Verdict.ADOPTED
    assert Ledger(FOLDER).last.state == "RUNNING"
    assert review(keeper, "7|REVOKED", "7|TIMEOUT") is Verdict.BARREN
