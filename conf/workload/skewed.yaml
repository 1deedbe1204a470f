# Random ±1 queries, with query i scaled by i^-decay
name: skewed
k: 32
universe: 512
seed: 0
decay: 1.0
