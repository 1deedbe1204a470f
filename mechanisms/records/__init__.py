"""Synthetic records from private tables or models. Nothing here sees the data."""
