"""Runs a simulator, reads its output, and ends it at the stop."""
