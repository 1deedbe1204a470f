"""Smoothed K-norm noise, which is not in the paper: its factors, its solvers and its chain."""
