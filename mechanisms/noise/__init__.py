"""Additive noise: exact samplers, Markov chains and the recursive decomposition."""
