"""The moves, one a file. `protocol.py` says what a move is, and `registry.py` lists them."""
