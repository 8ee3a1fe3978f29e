"""The thresholds of `fmc basins`, beside the shared ones of `statistics/thresholds.py`."""

# Of the picture, for a basin. The Wada test could not tell a rarer one from one that is not there.
LEAST_BASIN = 1e-3
# Orbits that are still inside are a basin if they outnumber those of the horizon's second half so far, as
# they do under no power law with an exponent above 0.14. Otherwise uncertain pairs must outnumber them so
# far.
FAR_MORE = 10
LEAST_UNCERTAIN = 200  # pairs or orbits in a bin: 7%, and so little bias in their logarithm
# A boundary point is given up after this many neighbours. A basin that has the second share of them is then
# missed once in 200,000 points, and so in one run of 800. With a rarer one the test gives no verdict.
MOST_NEIGHBOURS, LEAST_OF_THE_NEIGHBOURS = 4096, 0.003
# Of the largest exponent, for a second one that expands. Along a flow, neighbours part in proportion to time,
# which over the fitted orbits of the Hénon-Heiles system looks like a share of 0.1 or less.
EXPANDS = 0.2
SMALL_EXPONENT = 0.02  # a transient below this is allowed even beside an α near 0, as of riddled basins
