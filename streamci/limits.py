"""Limits that hold for every kind. A kind's own limits stand in its spec module."""

MAX_NAME_LENGTH = 128
"""Characters in a stream's name."""

MAX_LABEL_LENGTH = 256
"""Characters in a label such as a source, a group or a state."""

MAX_VECTOR_LENGTH = 256
"""Numbers in a vector field."""

MAX_VARIABLES = 10_000
"""Columns of a table field."""

MAX_FIELDS = MAX_VARIABLES + 32
"""Fields of one observation, counting those that its kind does not have."""

MAX_ENTRY_BYTES = 4 << 20
"""Size of one entry of the input stream."""

MAX_CHUNK_ROWS = 1 << 16
"""Observations in one packed entry."""

MAX_REQUEST_WORDS = 3998
"""A command's name and arguments. ElastiCache Serverless takes no more than 3,999."""

KEPT_REJECTIONS = 100
"""How many of the latest rejected observations are kept with their reasons."""

MAX_DEFINITIONS = 256
"""Fields that ``--define`` computes, in one stream."""

MAX_SCENARIOS = 2500
"""Combinations of the labels of ``--each``, in one stream."""
