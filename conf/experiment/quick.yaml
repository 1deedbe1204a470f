# @package _global_
# Error against n, on random queries and on the bundled real table
question: errors
grid:
  n: [8, 24, 64, 256, 1024, 4096, 20190]
also:
  - workload: {name: marginals, width: 2}
    dataset: {name: table}
