# @package _global_
# Published errors of ResidualPlanner and HDMM, with ours beside them
question: published
neighbours: add_remove
metric: rms
units: counts
trials: 1000  # of smooth; every other error is exact
scale: full   # smoke stops at 256 bins
