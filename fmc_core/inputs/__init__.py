"""What users write: checked settings, exact numbers, and files of initial conditions."""
