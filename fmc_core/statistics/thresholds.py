"""The thresholds that decide verdicts in every method, each with its false-alarm rate or its evidence.

Rates are for normal errors. The zoo, the awkward systems and the 1,400 sound runs are in docs/performance.md.
"""

LARGEST_DEVIATION = 4.5  # errors: 7e-6 for one comparison, and so 3e-4 for the forty of a run
LONE_DEVIATION = 4.0  # for a check that makes one comparison: 6e-5
# A short run at twice the step asks for one at half the step, at a rate of 5e-4 for each result. That one
# objects if the same result moves the other way too, which 2% do by chance.
SUSPICIOUS_SHIFT, CONFIRMING_SHIFT = 3.5, 2.0
ENOUGH_COUNTS = 30  # in a bin: its count is then nearly normal, with an error of 18%
LEAST_ROUND_TRIPS, LEAST_TRIPS_EACH = 32, 2  # with so many batches, an error is itself known to 13%
TRAPPED_WALKER = 10  # mean round trips, while one walker made none: exp(−10) if they come at random
FRAGILE_ORBITS = 2  # that coarser arithmetic would lose. One may meet a tangency; no sound run had two.
# A rate is withheld once the transient may be this share of it. A power law's is all transient; the slowest
# approach to a true rate among the known cases, as t^(−3/2) exp(−κt) up to κt = 9, has a fifth.
MOSTLY_TRANSIENT = 1 / 3
# A drift need not fade, so under a running clock a transient must be lost in the noise. Straight lines are,
# in all but about one run of a hundred.
LOST_IN_NOISE = 3.0
# A tail has not settled at a cut-off if later data miss its fit by so many errors. Exact exponentials do that
# in about one sample of 70, which costs a later cut-off or more orbits, and no wrong verdict.
UNSETTLED = 3.5
STANDS_OUT = 3.0  # errors above zero, for a fitted decay: a flat ρ(t) gets there in one sample of 700
LEAST_IN_A_TAIL, LEAST_FOR_A_SLOPE = 10, 100  # escapes: to be fitted at all, and for a nearly normal slope
POOR_FIT = 1e-3  # the chance of a larger χ² from a law that holds, which is the rate of false alarms
