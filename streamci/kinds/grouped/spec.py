"""The options of the grouped kind."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import field_validator, model_validator

from streamci.fields import Field
from streamci.spec import Repeatable, Spec, option
from streamci.stats import Syntax, check_stats, parse_stat

MAX_VALUES = 100_000_000
"""Observations in one stream. Every value is kept."""

MAX_GROUPS = 4_000_000
"""Distinct group labels."""

MAX_QUANTILES = 32
"""Quantiles of one stream. Each keeps a count for every group."""


# No stream could hold a value beyond a quantile further out than these.
_QUANTILE = Syntax(
    "quantile:P", "a P between 0 and 1", lambda p: 1 / MAX_VALUES <= p <= 1 - 1 / MAX_VALUES
)


def _probability(stat: str) -> float:
    return parse_stat(stat, {"quantile": _QUANTILE})[1][0]


class GroupedSpec(Spec):
    kind = "grouped"
    purpose = "quantiles of independent data whose distribution differs by group"
    accumulator = "streamci.kinds.grouped.accumulator:Grouped"
    fields = (Field("group", "label"), Field("value", "number"))

    stats: Annotated[Sequence[str], Repeatable] = option(
        ("quantile:0.5",), "What to estimate: `quantile:P` or `median`. Repeatable.", flag="--stat"
    )
    method: Literal["einmahl-he", "iid"] = option(
        "einmahl-he", "Whether the variance uses the groups or ignores them."
    )

    @field_validator("stats")
    @classmethod
    def _check_stats(cls, stats: Sequence[str]) -> Sequence[str]:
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
