# Random queries whose columns lie in tight clusters
name: clustered
k: 64
universe: 1024
seed: 0
clusters: 8
spread: 0.05
