"""K-norm noise: its exact samplers, its four Markov chains, and the recursion built on it."""
