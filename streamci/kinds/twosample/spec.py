"""The options of the two-sample kind."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import field_validator, model_validator

from streamci.fields import Field
from streamci.labels import as_labels
from streamci.spec import FieldsByOptions, Repeatable, Spec, option
from streamci.stats import Syntax, check_stats, parse_stat, stat_names

MAX_VALUES = 50_000_000
"""Observations in both samples together, where a Python function needs every value."""

BLOCK = 1 << 16
"""The values of a sample, or the pairs, that are kept until they are added to sums."""

MAX_WAITING = 50_000_000
"""How far one sample may run ahead of the other, where values pair by their order."""

MAX_WAITING_PAIRS = 1_000_000
"""Named pairs that may wait for their second value."""

MIN_VALUES = 3
"""Values of each sample for an interval: a variance must remain when one is deleted."""

MAX_STATS = 16
"""Statistics of one stream."""

MAX_REPLICATES = 20_000
"""Resamples for the bootstrap and the delete-d jackknife."""

RESAMPLED_UNITS = 4096
"""Past this sample size, a built-in statistic's replicates draw random sets of values."""

DELETED_UNITS = 2000
"""Past this sample size, a Python function's jackknife deletes random sets of values."""

Function = Callable[[Any, Any], Any]

FAMILIES = {
    **{name: Syntax(name) for name in ("graybill-deal", "nair", "elfessi-pal")},
    "chang": Syntax("chang:T", "T from 0 to 1", lambda t: 0 <= t <= 1, (0.5,)),
    "kubokawa": Syntax(
        "kubokawa:A,B,C",
        "0 < A <= 1, 0 < B <= 1e6 and 0 <= C <= 1e6",
        lambda a, b, c: 0 < a <= 1 and 0 < b <= 1e6 and 0 <= c <= 1e6,
        (1.0, 1.0, 1.0),
    ),
    **{name: Syntax(name) for name in ("difference", "ratio")},
}


class TwoSampleSpec(Spec):
    kind = "two-sample"
    purpose = "one estimate from two instruments that measure the same quantity"
    accumulator = "streamci.kinds.twosample.accumulator:TwoSample"
    takes_anytime = True
    former_defaults: ClassVar[Mapping[str, Any]] = {"skew_correction": False}

    stats: Annotated[Sequence[str | Function], Repeatable] = option(
        ("graybill-deal",),
        "What to estimate: the mean that both samples share (`graybill-deal`), or the"
        " `difference` or `ratio` of their means. Repeatable."
        "\n\n`graybill-deal` gives more weight to the more precise sample. `difference` is the"
        " first mean minus the second, and `ratio` the first divided by the second. For an A/B"
        " test, use the `arms` kind."
        "\n\n`nair`, `elfessi-pal` and `chang[:T]` estimate the shared mean when you know that"
        " the first sample is the more precise. `kubokawa[:A,B,C]` also takes the distance between"
        " the two means into account.",
        metavar="STAT",
        flag="--stat",
        changeable=True,
    )
    variance: Literal["jackknife", "pooled", "paired", "delete-d", "clt", "bootstrap"] = option(
        "jackknife",
        "How the standard error is estimated: `jackknife` for independent samples, or `paired`"
        " for values that come in pairs."
        "\n\nFor a Python function that uses a median or another quantile, choose `bootstrap`, or"
        " `delete-d` for pairs. `pooled` (one jackknife over both samples) and `clt` (a"
        " large-sample formula) are for comparison with published results.",
        changeable=True,
    )
    samples: Sequence[str] | None = option(
        None,
        "The labels of the first and the second sample, such as `lab,field`."
        "\n\nWithout it, the first sample is the one that arrives first. Give it whenever the"
        " order matters, as it does for a difference.",
        metavar="A,B",
    )
    replicates: int = option(
        1000,
        "The number of random resamples, if `--variance` is `bootstrap` or `delete-d`."
        "\n\nMore, such as `5000`, take longer but make the result depend less on `--seed`.",
        ge=50,
        le=MAX_REPLICATES,
        changeable=True,
        is_variant=True,
    )
    delete_fraction: float = option(
        0.5,
        "The share of the pairs that is left out of each resample, if `--variance` is `delete-d`.",
        gt=0,
        le=0.9,
        changeable=True,
        is_variant=True,
    )
    skew_correction: bool = option(
        True,
        "On skewed data, extend the confidence interval further towards the long tail."
        "\n\nTurn it off only to get the symmetric interval of Steland and Chang.",
        changeable=True,
        is_variant=True,
    )

    @field_validator("stats")
    @classmethod
    def _check_stats(cls, stats: Sequence[str | Function]) -> Sequence[str | Function]:
        check_stats(stats, MAX_STATS, lambda text: parse_stat(text, FAMILIES))
        return stats

    @field_validator("samples", mode="before")
    @classmethod
    def _check_samples(cls, given: Any) -> Sequence[str] | None:
        labels = None if given is None else as_labels(given)
        if labels is not None and (len(labels) != 2 or labels[0] == labels[1]):
            raise ValueError("give two different labels, as in A,B")
        return labels

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.variance == "clt" and any(map(callable, self.stats)):
            raise ValueError("--variance clt has no formula for a Python function; use jackknife")
        self.check_target_names(tuple(self.named_stats))
        return self

    @FieldsByOptions
    def fields(self) -> tuple[Field, ...]:
        return (
            Field("sample", "label", parts=tuple(self.samples or ()), from_origin=True),
            Field("value", "number"),
            Field("pair", "label", required=False, from_row=self.paired),
        )

    def _why_not(self, spec: Self, names: Sequence[str]) -> str | None:
        if spec.paired != self.paired:
            return "the values are kept either in pairs or by sample, from the first one on"
        if spec.keeps_all != self.keeps_all:
            return "all the values are kept only for a Python function"
        return super()._why_not(spec, names)

    @property
    def paired(self) -> bool:
        """Whether the variance takes the values in pairs."""
        return self.variance in ("paired", "delete-d")

    @property
    def keeps_all(self) -> bool:
        """Whether a statistic needs every value."""
        return any(map(callable, self.stats))

    @property
    def resamples(self) -> bool:
        """Whether the variance comes from random replicates."""
        return self.variance in ("bootstrap", "delete-d")

    @property
    def claimable(self) -> Sequence[str]:
        return list(self.named_stats)

    @property
    def named_stats(self) -> dict[str, str | Function]:
        """The statistics by the names of their intervals. A function goes by its own name."""
        return dict(zip(stat_names(self.stats), self.stats, strict=True))
