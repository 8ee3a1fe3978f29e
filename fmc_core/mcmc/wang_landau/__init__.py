"""Learns the density of states in stages, which end on a quota of round trips and not on a flatness test."""
