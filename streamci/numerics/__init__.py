"""Formulas that several kinds need, as pure functions on arrays."""
