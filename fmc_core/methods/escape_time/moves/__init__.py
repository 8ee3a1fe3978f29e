"""The escape-time walk's moves. `context.py` lists them."""
