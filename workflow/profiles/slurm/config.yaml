executor: slurm
jobs: 100
local-cores: 2
# Only jobs in a row that save no progress count, so a long case may take any number.
retries: 5
keep-going: true
show-failed-logs: true
latency-wait: 60
# The least: polls grow rarer, to one a minute, while nothing happens.
seconds-between-status-checks: 10
# Works with or without accounting.
slurm-status-command: squeue
# Keeps paths with spaces whole on their way through sbatch.
slurm-pass-command-as-script: true
# Each run locks its own folder and resumes, so a killed workflow needs no cleaning up.
nolock: true
rerun-incomplete: true
# Snakemake weighs every waiting job whenever one ends, which with thousands takes longer than the jobs.
scheduler-subsample: 500
