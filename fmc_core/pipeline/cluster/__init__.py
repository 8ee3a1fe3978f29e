"""Gets a plan's runs started and finished: launchers, SLURM, and Snakemake's command and executor."""
