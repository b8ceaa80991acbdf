"""The options of the grouped kind."""

import math
from typing import Annotated, Literal, Self

from pydantic import field_validator, model_validator

from streamci.fields import Field
from streamci.spec import Repeatable, Spec, check_stats, option

MAX_VALUES = 100_000_000
"""Observations in one stream. Every value is kept."""

MAX_GROUPS = 4_000_000
"""Distinct group labels."""

MAX_QUANTILES = 32
"""Quantiles of one stream. Each keeps a count for every group."""


def _probability(stat: str) -> float:
    if stat == "median":
        return 0.5
    name, _, argument = stat.partition(":")
    try:
        probability = float(argument)
    except ValueError:
        probability = math.nan
    if name != "quantile":
        raise ValueError(f"{stat!r:.80} is not a statistic of this kind; use quantile:P or median")
    # No stream could hold a value beyond a quantile further out than this.
    if not 1 / MAX_VALUES <= probability <= 1 - 1 / MAX_VALUES:
        raise ValueError(f"{stat!r:.80} needs a P between 0 and 1, as in quantile:0.95")
    return probability


class GroupedSpec(Spec):
    kind = "grouped"
    purpose = "quantiles of independent data whose distribution differs by group"
    accumulator = "streamci.grouped.accumulator:Grouped"
    fields = (Field("group", "label"), Field("value", "number"))

    stats: Annotated[tuple[str, ...], Repeatable] = option(
        ("quantile:0.5",), "What to estimate: `quantile:P` or `median`. Repeatable.", flag="--stat"
    )
    method: Literal["einmahl-he", "iid"] = option(
        "einmahl-he", "Whether the variance uses the groups or ignores them."
    )

    @field_validator("stats")
    @classmethod
    def _check_stats(cls, stats: tuple[str, ...]) -> tuple[str, ...]:
        check_stats(stats, MAX_QUANTILES, _probability)
        return stats

    @model_validator(mode="after")
    def _check_target_names(self) -> Self:
        self.check_target_names(self.stats)
        return self

    @property
    def probabilities(self) -> dict[str, float]:
        """The level τ of each quantile, by the name of its interval."""
        return {stat: _probability(stat) for stat in self.stats}
