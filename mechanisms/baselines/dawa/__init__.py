"""DAWA: a partition that follows the data, then a tree that follows the workload."""
