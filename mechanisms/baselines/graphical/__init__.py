"""Mechanisms that measure some tables, and fit a graphical model to them."""
