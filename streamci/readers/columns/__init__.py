"""Decides, from a header and the first rows, which columns are read and which are watched."""
