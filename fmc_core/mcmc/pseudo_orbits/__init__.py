"""Orbits that are held whole in doubles, and so obey the map only to rounding."""
