"""The thresholds of `fmc rate`, beside the shared ones of `statistics/thresholds.py`."""

# Escapes in the fit, whatever precision is asked. The last few hundred of any distribution fit some law.
LEAST_FITTED = 400
# Where a law holds, so many times the work cuts the error 5.7-fold. If it has not halved, the cut-off recedes
# as fast as the sample grows. This only ever withholds a result.
STALLED_GROWTH, STALLED_GAIN = 32, 2.0
PATIENT_SECONDS = 6.0  # before a run gives up for that reason, unless it is given --max-seconds
NEGLIGIBLE_BIAS = 0.5  # errors: a 95% interval then still covers 92% of the time
