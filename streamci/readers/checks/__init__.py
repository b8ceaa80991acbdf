"""Looks at the rows as they pass, for what would make their interval wrong."""
