"""Formats that are not text: NumPy arrays, Parquet and workbooks."""
