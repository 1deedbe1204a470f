"""Least-squares projections and lifts. Each one certifies its result or raises."""
