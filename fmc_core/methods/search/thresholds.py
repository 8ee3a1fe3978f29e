"""The thresholds at which a search gives up. They refuse orbits, and have no part in making one true."""

# An orbit has settled if its closest return stays within this share of its extent, or of the region. In
# chaos the two part to the whole extent within a margin, in which they stretch by exp(40).
PARTED, STILL = 0.25, 1e-7
MOST_BARREN, SINKING = 128, 8  # attempts with no gain; one that ends on a periodic orbit counts for several
