"""Checks a run against evidence that does not share the walk's weak points."""
