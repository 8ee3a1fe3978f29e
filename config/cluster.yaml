# The whole grid, and up to 50 maps at t_max = 16.
# `fmc estimate cluster` lists its cost, and docs/clusters.md says how to submit it.

# What depends on the site. `fmc run` takes these as options too, and chooses the launcher if it is blank.
account:
partition:
launcher:

walkers: 64
round_trips: 1000
learning_round_trips: 256
uniform_samples: 1e10
# A case that needs more ends unconverged, and the rest go on.
max_steps: 2e12

cases:
  - { N: 1..15, t_max: [8, 16], moves: [isotropic, auto] }
  - { N: 1..15, t_max: [32, 64, 128, 237], moves: auto }
  - { N: 16..50, t_max: 16, moves: auto }
  # The paper's walk, as deep as it is affordable.
  - { N: 1..8, t_max: 32, moves: isotropic }
  - { N: 1..4, t_max: 64, moves: isotropic }
  - { N: 2, t_max: [128, 237], moves: isotropic }

paper:
  round_trips: 20000
  engine_round_trips: 4000
