# The hard datasets for conjunctions (Theorem 25)
name: hadamard
