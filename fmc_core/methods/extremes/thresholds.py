"""The thresholds that decide the verdicts of `fmc extremes`. Its cases are in docs/performance.md."""

import math

DEEPEST = math.log(1e-100)  # the climb ends there, so that a score with no bound cannot keep it going
UNSTEADY = 3.0  # errors between two parts of the window: a steady rate gets its note in 3 runs of 1000
ROUGHEST_EXPOSURE = 0.2  # relative error of the time at risk, as from ENOUGH_COUNTS orbits
# A route counts if it holds this share of P, and so many times the 1/n that n sound orbits leave unseen. By
# Markov's inequality an unbiased estimate gets there once in 16 tries, and is borne out once in 1,400.
LEAST_ROUTE, OVER_UNSEEN = 0.1, 16
