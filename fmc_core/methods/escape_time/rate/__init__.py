"""The escape rate by whichever method suits the system: `fmc rate`."""
