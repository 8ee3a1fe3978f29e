"""Validated settings, and the reading of what people type."""
