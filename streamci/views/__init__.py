"""Streams as people see them: the overview, and plots."""
