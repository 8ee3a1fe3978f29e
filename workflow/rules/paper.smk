MATCHED = OUT / PLAN.paper.matched_marker
RATES = {walk.name: rate for rate, walk in PLAN.paper.cantor.items()}
FIGURE_RUNS = {
    "landscape": [done(PLAN.paper.henon)],
    "cantor": [],
    "acceptance": [done(walk) for walk in PLAN.paper.cantor.values()],
    "flat_histogram": [done(PLAN.paper.henon), MATCHED],
}


rule cantor_weights:
    output:
        OUT / "weights/{name}.tsv",
    log:
        OUT / "logs/weights/{name}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        fmc=FMC,
        rate=lambda wildcards: RATES[wildcards.name],
    message:
        "weights for {wildcards.name}"
    shell:
        "{params.fmc} rule cantor-weights {output:q} {params.rate} >{log:q} 2>&1"


rule matched_baseline:
    input:
        done(PLAN.paper.henon),
    output:
        touch(OUT / "baselines/{name,matched-[0-9a-f]+}/.done"),
    log:
        OUT / "logs/baselines/{name}.log",
    conda:
        ENVIRONMENT
    resources:
        **SITE,
        runtime=30,
        mem_mb_per_cpu=1000,
    params:
        fmc=FMC,
        case=subpath(input[0], parent=True),
        folder=subpath(output[0], parent=True),
    message:
        "uniform sampling at the walk's number of map iterations"
    shell:
        "{params.fmc} rule matched-baseline {params.case:q} {params.folder:q} >{log:q} 2>&1"


rule figure:
    input:
        lambda wildcards: FIGURE_RUNS[wildcards.figure],
    output:
        figure_files("{figure}"),
    log:
        OUT / "logs/figures/{figure}.log",
    wildcard_constraints:
        figure="|".join(FIGURES),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        fmc=FMC,
        folder=subpath(output[0], parent=True),
        runs=lambda wildcards, input: [Path(marker).parent for marker in input],
    message:
        "the {wildcards.figure} figure"
    shell:
        "{params.fmc} rule figure {wildcards.figure} {params.folder:q} {params.runs:q} >{log:q} 2>&1"


rule comparison:
    """The paper against ours, and one engine against the other."""
    input:
        list(map(done, PLAN.sampled)),
        MATCHED,
        PLAN_FILE,
    output:
        OUT / "comparison.tsv",
        OUT / "comparison.md",
        OUT / "engines.tsv",
    log:
        OUT / "logs/comparison.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        fmc=FMC,
        plan=frozen_plan,
    message:
        "the comparison with the paper"
    shell:
        "{params.fmc} rule summarise paper.comparison {params.plan:q} >{log:q} 2>&1"
