"""From stored tallies to results with error bars."""
