"""The dynamics. `protocol.py` says what a system is, and each kind has a file beside it."""
