cores: all
# The default scheduler starts a solver for each job that ends.
scheduler: greedy
keep-going: true
show-failed-logs: true
# Each run locks its own folder and resumes, so a killed workflow needs no cleaning up.
nolock: true
rerun-incomplete: true
# Snakemake weighs every waiting job whenever one ends, which with thousands takes longer than the jobs.
scheduler-subsample: 500
