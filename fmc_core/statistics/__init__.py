"""The jackknife, fitted slopes, tests of significance and seeded random streams."""
