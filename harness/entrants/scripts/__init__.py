"""Scripts, which run in an environment of their own."""
