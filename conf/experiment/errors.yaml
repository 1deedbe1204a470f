# @package _global_
# Error against n
question: errors
grid:
  n: [16, 64, 256, 1024, 4096]
