"""Learns the density of states stage by stage, and then corrects it by the histogram."""
