"""Convex bodies: the sets in which true answers can lie."""
