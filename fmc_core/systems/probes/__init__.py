"""What can be found out about a system in NumPy and gmpy2, with no compiled code."""
