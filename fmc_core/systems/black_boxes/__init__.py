"""Systems that fmc only calls: it cannot read their equations."""
