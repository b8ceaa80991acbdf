"""What is kept of a series, and how it is read back. Nothing here knows a statistic."""
