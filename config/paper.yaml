# Every result of the paper, and N = 4 out to t_max = 237. docs/config.md lists the keys.
uniform_samples: 3e7
walkers: 4
round_trips: 400
learning_round_trips: 48

cases:
  # The deepest cases take the fewest round trips that count as converged.
  - { N: 4, t_max: [128, 237], moves: auto, round_trips: 32, learning_round_trips: 20 }
  - { N: 4, t_max: 64, moves: [isotropic, auto], round_trips: 48, learning_round_trips: 24 }
  - { N: 4, t_max: [8, 16, 32], moves: [isotropic, auto] }
  # The paper's walk makes no round trip here, so this case ends as a bound.
  - { N: 4, t_max: 128, moves: isotropic, max_steps: 2e8, expected_bound: true }
  - { N: 2, t_max: [128, 237], moves: [isotropic, auto], round_trips: 64, learning_round_trips: 24 }
  - { N: 2, t_max: [8, 16, 32, 64], moves: [isotropic, auto] }
  # The growth with N.
  - { N: 1..9, t_max: 16, moves: [isotropic, auto], round_trips: 200 }
  - { N: 10..15, t_max: 16, moves: [isotropic, auto], round_trips: 48, learning_round_trips: 24 }

paper:
  round_trips: 2000
  engine_round_trips: 400
