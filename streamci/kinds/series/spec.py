"""The options and limits of the series kind."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from streamci.fields import Field
from streamci.spec import Repeatable, Spec, option
from streamci.stats import check_stats, stat_names

EXACT_VALUES = 1 << 16
"""Up to this many values are kept as they are; more become blocks."""
MAX_SOURCES = 1000
MAX_STATS = 16
MAX_AR_ORDER = 12
MAX_BATCHES = 100_000
MAX_FUNCTION_VALUES = 20_000_000
"""Observations of a stream with a Python function, which needs every one of them."""
MAX_QUANTILE_VALUES = 30_000_000_000
"""Observations of a stream with a quantile or CVaR, whose counts are single precision."""

Method = Literal["ob1", "ob2", "ob3", "subsampling"]
Side = Literal["both", "lower", "upper"]

_FORMS = "mean, variance, quantile:P, cvar:P, exceed:X or ar:K"
_ARGUMENTS: dict[str, tuple[Callable[[float], bool], str]] = {
    "quantile": (lambda p: 0 < p < 1, "a level between 0 and 1, as in quantile:0.95"),
    "cvar": (lambda p: 0 < p < 1, "a level between 0 and 1, as in cvar:0.95"),
    "exceed": (math.isfinite, "a threshold, as in exceed:10"),
    "ar": (lambda k: k in range(1, MAX_AR_ORDER + 1), f"an order from 1 to {MAX_AR_ORDER}"),
}


@dataclass(frozen=True)
class Statistic:
    """One ``--stat``: its name as typed, its family, and the number after the colon."""

    name: str
    family: str
    argument: float = 0.0
    function: Callable[[Any], Any] | None = None

    @classmethod
    def parse(cls, stat: Any) -> Self:
        """Read the text of a statistic.

        >>> Statistic.parse("cvar:0.9").argument
        0.9
        """
        if stat in ("mean", "variance"):
            return cls(stat, stat)
        family, _, text = str(stat).partition(":")
        if family not in _ARGUMENTS:
            hint = " (the median is quantile:0.5)" if family == "median" else ""
            raise ValueError(f"{stat!r:.60} is not a statistic; use {_FORMS}{hint}")
        try:
            argument = float(text)
        except ValueError:
            argument = math.nan
        is_valid, wanted = _ARGUMENTS[family]
        if not is_valid(argument):
            raise ValueError(f"{stat!r:.60} needs {wanted}")
        return cls(stat, family, argument)


class SeriesSpec(Spec):
    kind = "series"
    purpose = "dependent, stationary output such as a simulation or a Markov chain sampler"
    accumulator = "streamci.kinds.series.accumulator:Series"
    fields = (Field("value", "number"), Field("source", "label", required=False))

    stats: Annotated[Sequence[Any], Repeatable] = option(
        ("mean",),
        "What to estimate: `mean`, `variance`, `quantile:P`, `cvar:P`, `exceed:X` or `ar:K`."
        " Repeatable.",
        flag="--stat",
        metavar="STAT",
    )
    method: Method = option("ob1", "How the interval is formed.")
    batch_fraction: float = option(
        0.1, "Each batch's share of the data; 0 means small batches of √n values.", ge=0, lt=1
    )
    batches: int | None = option(
        None, "Number of batches. Default: 101, or 4096 small ones.", ge=2, le=MAX_BATCHES
    )
    side: Side = option("both", "Which bounds to give.")
    warmup: int | Literal["auto"] = option(
        0,
        "Values to drop from the start of each source, or `auto` to find them.",
        metavar="N|auto",
    )
    skew_correction: bool = option(
        True, "Widen the interval on skewed output and short runs. Off, it is the paper's."
    )
    anytime: bool = option(False, "Wider intervals that hold however often they are read.")
    anytime_n: int = option(
        10_000, "The count near which `--anytime` intervals are tightest.", ge=1, le=10**15
    )

    @field_validator("stats")
    @classmethod
    def _check_stats(cls, stats: Sequence[Any]) -> Sequence[Any]:
        check_stats(stats, MAX_STATS, Statistic.parse)
        return stats

    @field_validator("warmup", mode="before")
    @classmethod
    def _check_warmup(cls, warmup: Any) -> Any:
        text = str(int(warmup) if isinstance(warmup, float) and warmup.is_integer() else warmup)
        if text != "auto" and not (text.isdecimal() and len(text) <= 15):
            raise ValueError(f"should be a count from 0 or auto, not {warmup!r:.60}")
        return text if text == "auto" else int(text)

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        self.check_target_names(tuple(statistic.name for statistic in self.statistics))
        if self.anytime and self.method == "subsampling":
            raise ValueError("--anytime needs a standard error; use --method ob1, ob2 or ob3")
        return self

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        named = zip(stat_names(self.stats), self.stats, strict=True)
        return tuple(
            Statistic(name, "function", function=stat) if callable(stat) else Statistic.parse(stat)
            for name, stat in named
        )

    def arguments(self, *families: str) -> list[float]:
        """Return the distinct arguments of the statistics of these families, in order."""
        return sorted({item.argument for item in self.statistics if item.family in families})
