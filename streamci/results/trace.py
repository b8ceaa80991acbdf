"""The data behind an interval in the order of arrival, in the JSON form that the page draws."""

from typing import TypedDict


class Line(TypedDict):
    """One source. ``means[i]`` is that of its data from ``edges[i]`` to ``edges[i + 1]``."""

    source: str
    edges: list[float]
    means: list[float | None]
    warmup: float
    """Where the data that count begin."""


class Trace(TypedDict):
    variable: str
    axis: str
    """What the edges measure, such as observations or time."""
    sources: int
    """How many there are, which may be more than have a line."""
    lines: list[Line]
