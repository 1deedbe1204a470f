# @package _global_
# The marginals of a table, ranked by ℓ1 error at several budgets
defaults:
  - override /workload: marginals
  - override /dataset: table
  - _self_
question: census
neighbours: add_remove
metric: l1
trials: 20
cell_seconds: 6
grid:
  epsilon: [0.1, 1.0, 10.0]
  delta: [1e-9]
  mechanism: ${suggested}
suggested:
  [shrinkage, aim, mst, independent, private_pgm, annealed_projection, local_projection,
   semidefinite_projection, gaussian_matrix]
mechanism:
  annealed_projection: {noise: gaussian}
  local_projection: {noise: gaussian}
  semidefinite_projection: {noise: gaussian}
