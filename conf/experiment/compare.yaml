# @package _global_
# A ranking of mechanisms on one workload and dataset
question: compare
trials: 96
grid:
  mechanism: [laplace, ball, knorm, projection, jl, histogram, hierarchical, matrix, mwem,
              separate_cov, covariance, auto, constant]
