# Each entry can be named in grid.mechanism. The comment above it is what `jlbench list` shows.

# Laplace noise on each answer
laplace: {}
# K-norm noise on the l-infinity ball
cube: {}
# K-norm noise on the Euclidean ball (Lemma 15)
ball: {}
# K-norm noise on the workload's own difference body (Lemma 14)
knorm: {}
# The Hardt-Talwar decomposition, with the optimised budget split (Lemma 19)
recursive: {depth: full, split: optimal}
# Noise, then least-squares projection
projection: {noise: knorm, solver: wolfe}
# Algorithm 1: sketch, add noise, lift
jl: {noise: knorm, dimension: null, c: 1.0, matrix: gaussian, lift: sparse, solver: wolfe}
# Algorithm 2: round to a net first
coarse_jl: {alpha: null}
# Private mean and second moments (Theorem 3), for workload=covariance
covariance: {moments: projection}
# Ignores the data: the score to beat
constant: {}
# The best pure mechanism for this workload, n and epsilon, chosen without the data
auto: {}
# Laplace noise on the counts
histogram: {}
# A tree of counts, made consistent
hierarchical: {branching: best}
# HDMM's optimised p-Identity strategy
matrix: {p: null, restarts: 3}
# Multiplicative weights with the exponential mechanism
mwem: {rounds: null, passes: 100}
# Blum, Ligett and Roth's mechanism, where it can be enumerated
smalldb: {rows: null}
# Dong, Liang and Yi's covariance estimator
separate_cov: {}
# The analytic Gaussian mechanism: (epsilon, delta)
gaussian: {delta: 1.0e-6}
# projection with Gaussian noise: (epsilon, delta)
gaussian_projection: {name: projection, noise: gaussian, delta: 1.0e-6}
# jl with Gaussian noise: (epsilon, delta)
gaussian_jl: {name: jl, noise: gaussian, delta: 1.0e-6}
# jl with recursive noise: Theorem 21 to the letter
recursive_jl: {name: jl, noise: recursive}
# jl with the maximum-entropy lift
max_entropy_jl: {name: jl, lift: max_entropy}
# recursive with Hardt and Talwar's equal split
recursive_equal: {name: recursive, split: equal}
# recursive at the depth with the least error
recursive_best: {name: recursive, depth: best}
# matrix, then projection
matrix_projection: {name: projection, noise: matrix}
