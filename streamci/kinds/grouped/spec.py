"""The options of the grouped kind."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import field_validator, model_validator

from streamci.fields import Field
from streamci.spec import Repeatable, Spec, option
from streamci.stats import Syntax, check_stats, parse_stat

BLOCK = 1 << 18
"""Values are moved into the summary at multiples of this count."""

MAX_KEPT = 4 * BLOCK
"""The most values that are kept as they came."""

MAX_GROUPS = 4_000_000
"""Distinct group labels."""

MAX_QUANTILES = 32
"""Quantiles of one stream. Each keeps a count for every group."""


_LEAST_TAIL = 1e-8
_QUANTILE = Syntax(
    "quantile:P", "a P between 0 and 1", lambda p: _LEAST_TAIL <= p <= 1 - _LEAST_TAIL
)


def _probability(stat: str) -> float:
    return parse_stat(stat, {"quantile": _QUANTILE})[1][0]


class GroupedSpec(Spec):
    kind = "grouped"
    purpose = "a quantile over groups that differ from each other, such as hosts"
    accumulator = "streamci.kinds.grouped.accumulator:Grouped"
    fields = (Field("group", "label"), Field("value", "number", takes_infinity=True))
    takes_anytime = True
    former_defaults: ClassVar[Mapping[str, Any]] = {"sizes": "fixed"}
    why_fixed: ClassVar[Mapping[str, str]] = {
        "stats": "the values of each group have been counted only against the present quantiles"
    }

    stats: Annotated[Sequence[str], Repeatable] = option(
        ("quantile:0.5",),
        "What to estimate: `median`, or a quantile such as `quantile:0.95` (the 95th percentile)."
        " Repeatable.",
        metavar="STAT",
        flag="--stat",
    )
    method: Literal["einmahl-he", "iid"] = option(
        "einmahl-he",
        "`einmahl-he` uses the groups to narrow the confidence interval. `iid` ignores them, and"
        " gives the usual interval for independent values."
        "\n\nChoose `iid` for a comparison, or if a note says that the groups barely overlap.",
        changeable=True,
        is_variant=True,
    )
    sizes: Literal["auto", "fixed", "random"] = option(
        "auto",
        "Whether you set how many values each group gives (`fixed`), or each value falls to a"
        " group by chance (`random`). `auto` guesses from the order of the rows."
        "\n\nOnly fixed sizes allow the narrower confidence interval. With `random`, the result"
        " is the quantile of all the traffic, including future traffic. Sorting a file by group"
        " hides how the sizes arose, so give this option for such a file.",
        changeable=True,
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
    def claimable(self) -> Sequence[str]:
        return self.stats

    @property
    def probabilities(self) -> dict[str, float]:
        """The level τ of each quantile, by the name of its interval."""
        return {stat: _probability(stat) for stat in self.stats}
