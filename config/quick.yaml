# A few minutes on a laptop: all five figures, at low statistics. docs/config.md lists the keys.
ranks: 2
round_trips: 200
uniform_samples: 1e7

cases:
  - { N: 2, t_max: [8, 16, 45], moves: [isotropic, auto] }
  - { N: 4, t_max: [8, 16], moves: isotropic }
  - { N: 1, t_max: 16, moves: isotropic }

paper:
  round_trips: 200
  engine_round_trips: 100
