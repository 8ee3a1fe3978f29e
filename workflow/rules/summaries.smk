rule record_plan:
    """The file's name follows the config, so any change to it rebuilds the summaries."""
    output:
        PLAN_FILE,
    log:
        OUT / "logs/plan.log",
    priority: priority_over_all_runs  # fmc status finds the waiting runs in it
    localrule: True
    conda:
        ENVIRONMENT
    params:
        fmc=FMC,
        plan=frozen_plan,
    message:
        "record the plan"
    shell:
        "{params.fmc} rule record-plan {output:q} {params.plan:q} >{log:q} 2>&1"


rule efficiency:
    input:
        CASE_FILES,
        PLAN_FILE,
    output:
        OUT / "efficiency.tsv",
        OUT / "efficiency.md",
        figure_files("efficiency"),
    log:
        OUT / "logs/efficiency.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        fmc=FMC,
        plan=frozen_plan,
    message:
        "the efficiency table and figure"
    shell:
        "{params.fmc} rule summarise paper.efficiency {params.plan:q} >{log:q} 2>&1"


rule report:
    input:
        CASE_FILES,
        for_the_driver(map(done, PLAN.sampled)),
        EFFICIENCY_FILES,
        PAPER_FILES,
        PLAN_FILE,
    output:
        OUT / "report.html",
        SCAN_FILES,
        [figure_files(each.name) for each in OVERVIEWS],
    log:
        OUT / "logs/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        fmc=FMC,
        plan=frozen_plan,
    message:
        "the report"
    shell:
        "{params.fmc} rule summarise summaries.report {params.plan:q} >{log:q} 2>&1"
