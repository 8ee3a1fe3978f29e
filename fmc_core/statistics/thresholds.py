"""The thresholds that decide the verdicts of every method. Each method has its own in `thresholds.py` too."""

LARGEST_DEVIATION = 4.5
LONE_DEVIATION = 4.0
ENOUGH_COUNTS = 30
FRAGILE_ORBITS = 2
LEAST_ROUND_TRIPS, LEAST_TRIPS_EACH = 32, 2
TRAPPED_WALKER = 10
LOPSIDED_VISITS = 0.5
SUSPICIOUS_SHIFT, CONFIRMING_SHIFT = 3.5, 2.0
