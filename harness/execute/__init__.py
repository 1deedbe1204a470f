"""From a sweep to finished cells: planning, workers and backends."""
