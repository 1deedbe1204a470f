# @package _global_
# The smallest n that reaches each error α
question: complexity
grid:
  alpha: [0.05, 0.1, 0.2, 0.4]
