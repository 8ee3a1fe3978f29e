"""The thresholds that decide this method's verdicts, beside the shared ones of `statistics/thresholds.py`.

The zoo is that of docs/performance.md. Of its tilted maps, only those with a pole meet any of these.
"""

import math

# Directions within an angle θ of the least stretched hold θ^(1 + β) of the weight, and doubles end at 1e-16.
LEAST_BETA = -0.75  # at which those that doubles cannot tell apart hold 1e-4
LN_NEGLIGIBLE = math.log(0.01)  # of a line's weight, within 1e-12 of one point: a bounded weight has 1e-12
SLOWEST_DIFFUSION = 2000  # steps in a round trip, over the square of its length; sound walks took about 1
# How often a kind of step that matters must have been met, which gives its share to 18%; and how often at
# each length, once the tilt makes it this common.
MEETINGS, MEETINGS_AT_EACH_LENGTH, COMMON = 30, 10, 0.05
SLIGHT = 0.25  # of an error, by which a pole may move a result: that adds 3% to it in quadrature
SAME_TOTAL = 0.01  # of a step's weight, within which a replay must give S: a million times the rounding
ENOUGH_BATCHES = 8  # that share the weight of a bin of s, in effect; its error is then known to 27%
ENOUGH_SHARED = 30  # batches that overlap, before two βs are compared: as for ENOUGH_COUNTS
# Below this Z a note warns of islands. It is where some thousand draws and their cubes may miss one, by
# estimate and not by measurement, and it changes no verdict.
LN_SMALLEST_ISLAND = math.log(1e-6)
