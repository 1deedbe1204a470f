# @package _global_
# AIM's protocol: tables, by three workloads of 3-way marginals, by ε, scored on records
defaults:
  - override /workload: marginals
  - override /dataset: table
  - _self_
question: suite
neighbours: add_remove
metric: l1
answer_from: records
trials: 5
cell_seconds: 20
workload:
  width: 3
grid:
  epsilon: [0.01, 0.1, 1.0, 10.0]
  delta: [1e-9]
  mechanism: [shrinkage, aim, mst, annealed_projection, independent]
mechanism:
  annealed_projection: {noise: gaussian}
