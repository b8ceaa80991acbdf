"""The keywords that the integrations pass on, spelt out so that an editor completes them."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict

from streamci.kinds.series.spec import Method, Side


class SeriesOptions(TypedDict, total=False):
    """The keywords of ``Series`` that make sense for one value at a time."""

    level: float
    seed: int
    half_width: float | None
    relative: float | None
    targets: Sequence[str] | Mapping[str, float | str]
    require: str | Sequence[str]
    min_n: int | None
    max_n: int | None
    method: Method
    batch_fraction: float | Literal["auto"]
    batches: int | None
    side: Side
    warmup: int | Literal["auto"]
    skew_correction: bool
    anytime: bool
    anytime_n: int | None
    define: Sequence[str] | Mapping[str, str]
