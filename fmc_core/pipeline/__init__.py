"""From a config to jobs and a report. Snakemake's rules call this, and hold no logic."""
