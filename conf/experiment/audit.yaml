# @package _global_
# An empirical lower bound on each mechanism's ε: jlbench audit
question: audit
grid:
  mechanism: [laplace, cube, ball, knorm, recursive, projection, jl, coarse_jl, covariance,
              constant, auto, histogram, hierarchical, matrix, mwem, smalldb, separate_cov,
              gaussian, gaussian_projection, gaussian_jl, recursive_jl]
