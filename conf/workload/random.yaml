# Random ±1 queries
name: random
k: 32
universe: 512
seed: 0
