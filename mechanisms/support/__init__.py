"""Array types, checks, errors, privacy models, reuse, and how a mechanism describes itself."""
