"""Dependent, stationary output: overlapping-batch intervals."""
