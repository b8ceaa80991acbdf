"""The limits of the series kind."""

MAX_SOURCES = 1000
MAX_LABELS = 1000
"""Variables that the labels of ``--by`` may name."""
MAX_SKETCHES = 256
"""Quantile levels times the variables that have them. Each takes up to 4 MB."""
MAX_STATS = 16
"""Statistics that apply to every variable."""
MAX_NAMED_STATS = 256
"""All statistics, with those that name their variables."""
MAX_AR_ORDER = 12
MAX_BATCHES = 100_000
MAX_FUNCTION_VALUES = 20_000_000
"""Values of a stream with a Python function, which needs every one of them."""
MAX_QUANTILE_VALUES = 30_000_000_000
"""Observations of a stream with a quantile or CVaR, whose counts are single precision."""
