# Root mean square errors in counts, under add/remove. Each figure is its source's, as credited.
# A row has a value for each column of its table; null marks a column with no figure.

sources:
  ResidualPlanner+: >-
    Xiao, He, Toksoz, Ding, Zhang and Kifer, ResidualPlanner+: a scalable matrix mechanism for
    marginals and beyond, Tables 4 and 20 to 22
  HDMM: >-
    McKenna, Miklau, Hay and Machanavajjhala, result files for HDMM in the repository
    dpcomp-org/hdmm, which are not the printed tables of their paper
  jlbench: Our own separate calculation, which is not a publication

tables:
  - title: Marginals, Gaussian noise
    source: ResidualPlanner+
    budget: {rho: 0.5}
    columns:
      ResidualPlanner: {mechanism: gaussian_matrix}
    rows:
      Adult 1-way: [{name: marginals, width: 1, sizes: &adult [100, 100, 100, 99, 85, 42, 16, 15, 9, 7, 6, 5, 2, 2]}, 3.047]
      Adult 2-way: [{name: marginals, width: 2, sizes: *adult}, 6.359]
      Adult 3-way: [{name: marginals, width: 3, sizes: *adult}, 10.515]
      Adult 4-way: [{name: marginals, width: 4, sizes: *adult}, 14.656]
      Adult 5-way: [{name: marginals, width: 5, sizes: *adult}, 17.844]
      Adult 0- to 3-way: [{name: marginals, widths: [0, 1, 2, 3], sizes: *adult}, 10.665]
      Adult all of up to 5000 cells: [{name: marginals, max_cells: 5000, sizes: *adult}, 9.945]
      CPS 1-way: [{name: marginals, width: 1, sizes: &cps [100, 50, 7, 4, 2]}, 1.744]
      CPS 2-way: [{name: marginals, width: 2, sizes: *cps}, 2.035]
      CPS 3-way: [{name: marginals, width: 3, sizes: *cps}, 2.048]
      CPS 4-way: [{name: marginals, width: 4, sizes: *cps}, 1.627]
      CPS 5-way: [{name: marginals, width: 5, sizes: *cps}, 1.000]
      CPS 0- to 3-way: [{name: marginals, widths: [0, 1, 2, 3], sizes: *cps}, 2.276]
      CPS all of up to 5000 cells: [{name: marginals, max_cells: 5000, sizes: *cps}, 2.525]
      Loans 1-way: [{name: marginals, width: 1, sizes: &loans [101, 101, 101, 101, 3, 8, 36, 6, 51, 4, 5, 15]}, 2.875]
      Loans 2-way: [{name: marginals, width: 2, sizes: *loans}, 5.634]
      Loans 3-way: [{name: marginals, width: 3, sizes: *loans}, 8.702]
      Loans 4-way: [{name: marginals, width: 4, sizes: *loans}, 11.267]
      Loans 5-way: [{name: marginals, width: 5, sizes: *loans}, 12.678]
      Loans 0- to 3-way: [{name: marginals, widths: [0, 1, 2, 3], sizes: *loans}, 8.876]
      Loans all of up to 5000 cells: [{name: marginals, max_cells: 5000, sizes: *loans}, 8.206]

  - title: One dimension, Laplace noise
    source: HDMM
    budget: {epsilon: 1.4142135623730951}  # the root of 2
    columns:
      Identity: {mechanism: histogram}
      Binary tree: {mechanism: hierarchical, options: {branching: 2}}
      Haar: {mechanism: strategy, options: {strategy: haar}}
      HB: {mechanism: hierarchical, optimised: true}
      HDMM: {mechanism: matrix, optimised: true}
      Smooth K-norm: {mechanism: smooth, drawn: true}
    rows:
      ranges 256: [{name: ranges, universe: 256}, 9.274, 11.506, 10.515, 6.294, 5.704, null]
      ranges 1024: [{name: ranges, universe: 1024}, 18.493, 15.436, 14.323, 9.063, 7.838, null]
      ranges 4096: [{name: ranges, universe: 4096}, 36.959, 19.729, 18.513, 11.445, 10.167, null]
      prefixes 256: [{name: prefix, universe: 256}, 11.336, 9.307, 9.255, 6.343, 5.199, null]
      prefixes 1024: [{name: prefix, universe: 1024}, 22.638, 12.226, 12.163, 9.099, 6.774, null]
      prefixes 4096: [{name: prefix, universe: 4096}, 45.260, 15.391, 15.321, 10.546, 8.626, null]

  - title: One dimension, Gaussian noise
    source: HDMM
    budget: {rho: 0.5}
    columns:
      Binary tree: {mechanism: hierarchical, options: {branching: 2}}
      Haar: {mechanism: strategy, options: {strategy: haar}}
      Optimised: {mechanism: gaussian_matrix, optimised: true}
      SVD bound: {mechanism: svd_bound}
    rows:
      ranges 256: [{name: ranges, universe: 256}, 3.835, 3.505, 2.902, 2.876]
      ranges 1024: [{name: ranges, universe: 1024}, 4.654, 4.319, 3.568, 3.492]
      prefixes 256: [{name: prefix, universe: 256}, 3.102, 3.085, 2.528, 2.471]
      prefixes 1024: [{name: prefix, universe: 1024}, 3.686, 3.667, 3.065, 2.910]

  - title: The square-root factorisation, Gaussian noise
    source: jlbench
    budget: {rho: 0.5}
    columns:
      Square root: {mechanism: strategy, options: {strategy: square_root}}
    rows:
      prefixes 256: [{name: prefix, universe: 256}, 2.669]
      prefixes 1024: [{name: prefix, universe: 1024}, 3.110]
      prefixes 4096: [{name: prefix, universe: 4096}, 3.551]

  - title: The optimal factorisation, Gaussian noise
    source: jlbench
    budget: {rho: 0.5}
    columns:
      Optimum: {mechanism: gaussian_matrix}
    rows:
      prefixes 256: [{name: prefix, universe: 256}, 2.5244]
