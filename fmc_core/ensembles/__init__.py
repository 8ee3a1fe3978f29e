"""The ensembles, one a file. `protocol.py` says what an ensemble is, and `registry.py` lists them."""
