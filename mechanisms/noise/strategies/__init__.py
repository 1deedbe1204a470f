"""Linear strategies: noise on other queries, from which least squares answers the workload."""
