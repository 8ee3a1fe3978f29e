"""From a workflow's config to its cases, their commands and their resources."""
