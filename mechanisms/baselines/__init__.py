"""Mechanisms from other papers."""
