"""Checks the run at one β against plain draws, which share no code with the walk."""
