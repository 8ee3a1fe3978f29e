# The entry from the root. Without a default rule of its own, Snakemake would do nothing here.
include: "workflow/Snakefile"


rule results:
    default_target: True
    input:
        rules.all.input,
    message:
        "all is done"
