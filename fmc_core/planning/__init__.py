"""From a workflow config to jobs: their folders, commands and resources."""
