"""The Wang-Landau schedule, replicas, production and the uniform baseline."""
