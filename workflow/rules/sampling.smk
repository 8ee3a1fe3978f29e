rule sample:
    """One run of any method, as one MPI job. Run again, it resumes."""
    output:
        touch(OUT / "{kind}/{name}/.done-{goal}"),
    log:
        OUT / "logs/{kind}/{name}-{goal}.log",
    priority: priority_of
    conda:
        ENVIRONMENT
    threads: lambda wildcards: planned(wildcards).ranks
    resources:
        **SITE,
        mpi=launcher_of,
        tasks=ranks_of,
        tasks_per_node=None,
        nodes=nodes_of,
        cpus_per_task=1,
        runtime=runtime_of,
        mem_mb_per_cpu=memory_of,
    params:
        fmc=FMC,
        launch=launch,
        plan=frozen_plan,
        folder=subpath(output[0], parent=True),
    message:
        "{wildcards.kind}/{wildcards.name} on {resources.tasks} rank(s)"
    shell:
        "{params.launch} {params.fmc} rule job {params.plan:q} {params.folder:q}"
        " --ranks={resources.tasks} >{log:q} 2>&1"


rule certify:
    """Writes orbits.tsv. Orbits that cannot be certified are reported, and fail nothing."""
    input:
        lambda wildcards: done(PLAN.runs[f"cases/{wildcards.name}"]),
    output:
        certificate_file(OUT / "cases/{name}", "{orbits}"),
    log:
        OUT / "logs/certify/{name}-{orbits}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        fmc=FMC,
        folder=subpath(output[0], parent=True),
    message:
        "certify orbits of {wildcards.name}"
    shell:
        "{params.fmc} rule certify {params.folder:q} {wildcards.orbits} >{log:q} 2>&1"
