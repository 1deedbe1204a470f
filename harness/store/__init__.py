"""Results on disk: the cache of cells, and whole runs."""
