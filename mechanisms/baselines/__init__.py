"""Mechanisms from other papers, each calibrated to replacing a row."""
