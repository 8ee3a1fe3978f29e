import functools

from fmc_core.pipeline.cluster.launchers import rank_environment
from fmc_core.pipeline.cluster.site import CLUSTER_RESOURCES, Site
from fmc_core.pipeline.planning.markers import needs_clearing
from fmc_core.runtime.storage.lock import live_holder

SITE = {
    f"slurm_{name}": getattr(PLAN.config, name)
    for name in ("account", "partition")
    if getattr(PLAN.config, name)
}


def site_default(resource):
    """From the default-resources of a site's profile."""
    defaults = workflow.resource_settings.default_resources
    return defaults[resource].raw if defaults and resource in defaults else None


def site_choice(resource):
    """What a profile forces, or else the config's, or else a profile's default."""
    forced = workflow.resource_settings.overwrite_resources.get("sample", {})
    chosen = (
        forced[resource].raw
        if resource in forced
        else SITE.get(resource) or site_default(resource)
    )
    return chosen and str(chosen).strip("'\"")


@functools.cache
def site_for(on_slurm, is_dry):
    partition = site_choice("slurm_partition")
    clusters = next(filter(None, map(site_choice, CLUSTER_RESOURCES)), None)
    return Site(PLAN, on_slurm, partition, not is_dry and not USES_CONDA, clusters)


def site():
    executor = workflow.executor_plugin
    on_slurm = executor is not None and executor.name == "slurm"
    return site_for(on_slurm, not is_executing())


def planned(wildcards):
    """A job of another executor than fmc's may have had to plan for itself, and from edited files."""
    run = PLAN.runs.get(f"{wildcards.kind}/{wildcards.name}")
    if not run or run.goal != wildcards.goal:
        raise WorkflowError(
            "the config or its files have been edited since this run was planned"
        )
    return run


def is_local():
    return not (workflow.non_local_exec or workflow.remote_exec)


def ranks_of(wildcards, threads):
    """On this machine, no more than its cores."""
    return threads if is_local() else site().request(planned(wildcards)).ranks


def launcher_of(wildcards, threads):
    """Nothing for one rank, which SLURM's plugin would refuse as an MPI job."""
    return str(site().launcher) if ranks_of(wildcards, threads) > 1 else None


def nodes_of(wildcards, threads):
    if ranks_of(wildcards, threads) == 1 or site().launcher.keeps_to_one_node:
        return 1
    return int(site_default("nodes") or 0) or None


def runtime_of(wildcards, attempt):
    return site().request(planned(wildcards), attempt).minutes


def memory_of(wildcards):
    return site().request(planned(wildcards)).megabytes


def priority_of(wildcards):
    """The longest first, so that none is left to run alone at the end."""
    return 1 + round(3600 * PLAN.needs(planned(wildcards)).core_hours)


def priority_over_all_runs(wildcards):
    return 2 + round(3600 * PLAN.core_hours)


def launch(wildcards, output, resources):
    """All that precedes `fmc`. The shell outlasts a SIGTERM, so that the run can be saved."""
    is_mpi, folder = int(resources.tasks) > 1, Path(output[0]).parent
    on_one_node = is_mpi and site().launcher.keeps_to_one_node
    words = [
        "trap : TERM;",
        rank_environment(on_one_node, is_mpi and is_local(), sets_path=not USES_CONDA),
    ]
    if not Path(output[0]).exists() and (
        live_holder(folder) or needs_clearing(folder, planned(wildcards))
    ):
        paths = [str(folder), f"--plan={frozen_plan(wildcards, output)}"]
        words.insert(0, f"{FMC} rule prepare {shlex.join(paths)};")
    return " ".join(
        words + [f"{resources.mpi} -n {resources.tasks}"] if is_mpi else words
    )
