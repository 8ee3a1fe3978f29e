"""Tables and pages that sum up several runs."""
