"""Additive noise. The plain kinds stand here, and each larger family has a folder."""
