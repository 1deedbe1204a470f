# @package _global_
# Smoothed noise beside the best other mechanism, on the field's workloads, in counts
defaults:
  - override /workload: prefix
  - override /dataset: uniform
  - _self_

question: field
trials: 1000
grid:
  universe: 4096
  n: 1  # These errors do not depend on the data, and on one row an average is a count.
  mechanism: [smooth, matrix, hierarchical, strategy, histogram, histogram_public_n, knorm]
mechanism:
  matrix: {steps: 800}
also:
  - workload: &ranges {name: ranges, universe: 4096}
  - workload: &prefixes_2d {name: prefix, shape: [64, 64]}
  - workload: &ranges_2d {name: ranges, shape: [64, 64]}
  # The sizes of five columns of the Adult table, and of all fourteen. With so many queries, the
  # error of a trial hardly varies.
  - &five_columns {trials: 48, workload: {name: marginals, sizes: [5, 2, 6, 7, 9]}}
  - &all_columns
    trials: 48
    workload: {name: marginals, sizes: [85, 9, 100, 16, 7, 15, 6, 5, 2, 100, 100, 99, 42, 2]}
  - {neighbours: add_remove, workload: {name: prefix, universe: 4096}}
  - {neighbours: add_remove, workload: *ranges}
  - {neighbours: add_remove, workload: *prefixes_2d}
  - {neighbours: add_remove, workload: *ranges_2d}
  - {neighbours: add_remove, <<: *five_columns}
  - {neighbours: add_remove, <<: *all_columns}
