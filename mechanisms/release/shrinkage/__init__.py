"""Our own release of marginals: measure what is worth it, and shrink towards a model."""
