"""The thresholds that decide this method's verdicts, beside the shared ones of `statistics/thresholds.py`.

None of them flags any of the 110 piecewise-linear maps with one saddle in the zoo of docs/performance.md,
nor any of its smooth maps and flows.
"""

import math

GROSS_SHIFT = 6.0  # errors by which the pilot's counts move when a flow's step is halved: 2e-9 for each t
NEUTRAL = 4.0  # errors from zero; a neutral exponent lies further off in one run of 16,000
LARGEST_RESIDUAL = 1e-6  # in eighths of the box: a hundred times the largest offset that is taken as linear
GRAZING = 1e-12  # of the box, from a jump: a margin of some thousands on a double's rounding.
MOST_REPEATS = 0.1  # uniform samples for each possible initial condition; errors are then 5% too small
# Of t·λ_1, that one σ(t) copes with, for one expanding direction and for more. Empirical: tent maps beyond
# the first were 3.5 to 19 errors low, and two Hénon maps at 5 were right.
WIDEST_VARIANCE = (2.2, 14.0)
# The scatter of ln of a population's estimate, past which splitting is too skewed to be compared with. Of 10⁵
# sets of 16 lognormal estimates, at each of five scatters from 0.5 to 3, at most one raised a false alarm.
WIDEST_SPLITTING = 1.5
# Signs of a second saddle.
TRAPPED_TRIPS = 6  # that two overdispersed chains need to come down, where half a trip is usual.
ROUGHNESS = (0.3, 0.05)  # relative and absolute, within which a population's decay rivals κ.
LEAST_KNOWN_POINTS, WELL_COVERED = 500, 0.95  # before a cell counts as unvisited.
BOTTLENECK = 200  # a round trip's steps over those of the quickest stage before.
LN_HOPELESS = math.log(1e-15)  # of the box that lasts an iteration: each t would take over 1e15 steps
# A power law is preferred if it explains so many times the escapes that exponential decay does, and is
# reported if it holds over a decade. An exponential tail fits one over a factor of 2 or 3 at most.
MORE_FOR_A_POWER_LAW, LEAST_SPAN = 2.0, 10.0
CROSSOVER = 0.4  # in the logarithm of an exponent: ten errors of the rough fit. It only adds a note.
# Orbits are reweighted by exp(κ T) to turn iterations into time. The logarithm of a mean over n effective
# ones is too low by about 1/(2n), which is a ninth of its error in a bin of the first size. A walk's
# snapshots are correlated, and need more.
LEAST_WEIGHTED, LEAST_REWEIGHTED = 20, 100
# One orbit that has this share of the weight of so many shows a heavy tail of durations. Lognormal weights
# have such a one in 1 bin of 8,000 if their logarithm has a variance of 3, which is the most that a fit can
# use.
MOST_OF_A_BIN, MUCH_COUNTED = 0.9, 100
# A black box's stretching may change by this share when its pairs lie ten times closer. Such an error changes
# its sign with the pair's direction, so what is left in the mean is its square, which λ's error includes.
PAIRS_AGREE = 1e-2
# The variance of ln of a cloned population's estimate. Up to the first, 95% intervals from 64 lognormal ones
# cover 93% of the time; at the second 92%, and beyond it a rare population carries the mean.
ENLARGED_SCATTER, WIDEST_SCATTER = 0.4, 1.0
