# @package _global_
# A test of each mechanism's privacy claim: jlbench audit
defaults:
  - /entrants/audited@_global_
  - _self_

question: audit
mechanism:
  annealed_projection: {sweeps: 1}  # More sweeps are only more post-processing.
