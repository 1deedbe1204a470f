# @package _global_
# An empirical lower bound on each mechanism's ε: jlbench audit
defaults:
  - /entrants/audited@_global_
  - _self_

question: audit
# At their own delta, an epsilon of 1 is a rho of 0.015, which would take far more samples to test.
mechanism:
  aim: {delta: 0.2}
  mst: {delta: 0.2}
  annealed_projection: {sweeps: 1}  # More sweeps are only more post-processing.
