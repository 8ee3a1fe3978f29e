"""The witness of `fmc extremes`."""
