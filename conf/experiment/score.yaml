# @package _global_
# Synthetic files, measured against the real table: jlbench score
defaults:
  - override /workload: marginals
  - override /dataset: table
  - _self_
question: score
metric: l1
grid:
  mechanism: []
