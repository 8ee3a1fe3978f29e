"""The tilted walk's moves. `context.py` lists them."""
