"""The thresholds of `fmc rate`, beside the shared ones of `statistics/thresholds.py`."""

# Escapes in the fit, whatever precision is asked. The last few hundred of any distribution fit some law.
LEAST_FITTED = 400
# Where a law holds, so many times the work cuts the error 5.7-fold. If it has not halved, the cut-off recedes
# as fast as the sample grows. This only ever withholds a result.
STALLED_GROWTH, STALLED_GAIN = 32, 2.0
PATIENT_SECONDS = 6.0  # before a run gives up for that reason, unless it is given --max-seconds
# Escapes from small cells count as no more than so many, which show a decay 10% slower than κ. More would
# show the transient of their starts. It flags no map with one saddle in the zoo of docs/performance.md.
MOST_FROM_CELLS = 2000
LN_TOO_MANY_CLONES = 7.0  # over those that κ foretells: below 1e-3, and far below it unless they stay alike
NEGLIGIBLE_BIAS = 0.5  # errors: a 95% interval then still covers 92% of the time
