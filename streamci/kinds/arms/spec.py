"""The options of the arms kind."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, filterfalse
from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from streamci.fields import Field
from streamci.kinds.arms.names import (
    COMPARISONS,
    family_of,
    interval_names,
    is_whole_family,
    probability_of,
    stat_in,
)
from streamci.labels import as_labels
from streamci.notes import Note, note
from streamci.spec import Axis, FieldsByOptions, Repeatable, Target, option
from streamci.stats import split_named
from streamci.tabular.metrics import Metric
from streamci.tabular.spec import TabularSpec

MAX_ARMS = 100
"""Arms of one stream."""

MAX_WAITING = 10_000
"""Values that are sure to be kept while the rest of their pair has not come."""

_AXES = {"own": Axis("means"), "difference": Axis("differences", 0), "ratio": Axis("ratios", 1)}


class ArmsSpec(TabularSpec):
    kind = "arms"
    purpose = "a comparison of variants, such as an A/B test"
    accumulator = "streamci.kinds.arms.accumulator:Arms"
    takes_anytime = True
    compared = "arm"
    pairing = "pair"

    arms: Annotated[Sequence[str], Repeatable] = option(
        (),
        "The name of a variant (an arm) to compare, such as `old`. The first is the control."
        " Repeatable."
        "\n\nEvery other arm is compared with the control. An arm is a label in the column `arm`,"
        " or a column, a file or a command of its own. Without this option, the arms are the"
        " labels seen in about the first 100 rows, and a label that appears later is rejected.",
        flag="--arm",
    )
    stats: Annotated[Sequence[str], Repeatable] = option(
        ("difference",),
        "What to estimate: each arm's `difference` from the control, its `ratio` to the control,"
        " or its own `mean`. Repeatable."
        "\n\n`--half-width` and `--relative` apply to what you name here, which can also be a"
        " single interval, such as `'mean(B)-mean(A)'`. Ratios are reported only if you ask for"
        " them."
        "\n\n`median`, or a quantile such as `quantile:0.95`, compares that in place of the mean."
        " So does a named formula of means, such as `'ctr=mean(clicks)/mean(views)'`.",
        metavar="STAT",
        flag="--stat",
        changeable=True,
    )
    stop_on_sign: bool = option(
        False,
        "Stop once it is known whether each arm is above or below the control."
        "\n\nThat is when no difference's confidence interval includes 0. Two equal arms never"
        " get there, so add `--half-width` or `--max-n`. An arm is then also settled once its"
        " difference meets the target.",
        changeable=True,
    )
    best: Literal["max", "min"] | None = option(
        None,
        "Stop once it is known which arm has the largest (`max`) or the smallest (`min`) mean."
        "\n\nUse `min` to find the fastest of several programs. An arm is dropped as soon as"
        " another has beaten it. A tie for first place never ends, unless you give `--tolerance`."
        " This is a stopping rule of its own, so it does not go with a target or a claim.",
        metavar="max|min",
        changeable=True,
    )
    tolerance: float | str | None = option(
        None,
        "With `--best`: accept any arm that is within D of the best, such as `0.5` or `2%`."
        "\n\nIt lets the run end when two arms are equally good, or nearly so.",
        metavar="D",
        changeable=True,
    )
    covariate: str | None = option(
        None,
        "A column that was known before the experiment and predicts the outcome, such as"
        " `last_month`."
        "\n\nThe noise that it explains is taken out of the means, so the test ends sooner. It"
        " must not be something that the experiment can change.",
        metavar="FIELD",
    )
    split: Sequence[float] | str = option(
        (),
        "The shares of the traffic that you planned for the arms, such as `50,50`."
        "\n\nIf the arms' counts clearly differ from these shares, one arm is losing rows, and"
        " the comparison is marked `unreliable`. For unequal shares, name the arms in the same"
        " order with `--arm`.",
        metavar="A,B,...",
        changeable=True,
    )
    find_control: bool | None = option(
        None,
        "Without `--arm`: take a label such as `control`, `old` or `A` as the control, and not"
        " simply the first to come."
        "\n\nThis is on by default under `--require`, since the wrong control would reverse the"
        " verdict. If no label looks like a control, the claim is then not judged. Giving this"
        " option, on or off, allows the first label to be the control in that case.",
    )
    paired: bool = option(
        False,
        "Treat the values in the same row as a pair, where each arm is a column or a file."
        "\n\nUse it when those values come from the same subject, question or random seed. What"
        " they have in common cancels out, so the comparison can need far less data.",
    )
    fixed_split: bool = option(
        True,
        "Mark a comparison `unreliable` if the arms' shares of the rows change during the run."
        "\n\nA change with time could then pass for a difference between the arms. Turn it off"
        " only if the means cannot change with time, as in a simulation.",
        changeable=True,
    )

    joint: bool = option(
        True,
        "Make the confidence level hold for all the variables together."
        "\n\nTurn it off to let it hold for each variable by itself. The intervals are then"
        " narrower, but with many variables one of them is more likely to show a difference by"
        " chance.",
        changeable=True,
    )

    @field_validator("arms", mode="before")
    @classmethod
    def _check_arms(cls, given: Any) -> Sequence[str]:
        arms = as_labels(given)
        if len(arms) == 1 or len(arms) > MAX_ARMS:
            raise ValueError(f"name between 2 and {MAX_ARMS} arms, not {len(arms)}")
        for arm in arms:
            if arms.count(arm) > 1:
                raise ValueError(f"{arm!r:.60} is named twice; name it once")
        return arms

    @field_validator("tolerance", mode="before")
    @classmethod
    def _check_tolerance(cls, given: Any) -> float | str | None:
        if given is None:
            return None
        text = str(given).strip()
        (amount,) = _positive([text.removesuffix("%")], "a number above 0, or a share such as 2%")
        return f"{amount:g}%" if text.endswith("%") else amount

    @field_validator("split", mode="before")
    @classmethod
    def _check_split(cls, given: Any) -> tuple[float, ...]:
        parts = (
            list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )
        texts = [text for part in parts for text in re.split("[,/:]", str(part))]
        shares = _positive([x.strip().removesuffix("%") for x in texts], "shares such as 50,50")
        if len(shares) == 1:
            raise ValueError("give a share for each arm, such as 50,50")
        return shares

    @model_validator(mode="after")
    def _check_stats(self) -> Self:
        for metric in self.metrics:
            probability_of(metric.stat)
        for stat in self._comparisons if self.stats else [""]:
            if not (is_whole_family(stat) or self._split(stat)):
                raise ValueError(
                    f"--stat: {stat!r:.80} is not a statistic of this kind; use difference, ratio,"
                    " mean, quantile:P, median, a name such as mean(B)/mean(A), or NAME=FORMULA"
                )
        return self

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.unit and self.paired:
            raise ValueError("a unit that occurs in several arms is a pair; leave out --paired")
        if self.best and len(self.metrics) > 1:
            raise ValueError("--best ranks the arms by one variable and statistic; give only one")
        if self.covariate is not None and not any(map(self.is_adjusted, self.metrics)):
            raise ValueError("--covariate needs a field's name, and adjusts only means")
        if self.split and self.arms and len(self.split) != len(self.arms):
            raise ValueError(f"--split has {len(self.split)} shares for {len(self.arms)} arms")
        if len(set(self.split)) > 1 and not self.arms:
            raise ValueError("--split has unequal shares; name the arms in that order with --arm")
        if self.tolerance and not self.best:
            raise ValueError("--tolerance needs --best, to say which way is better")
        if self.best and (self.stop_on_sign or self.require or super().has_precision):
            raise ValueError(
                "--best is a stopping rule of its own: leave out --stop-on-sign, --require and the"
                " targets, and say with --tolerance how near the best will do"
            )
        for name in self.named_targets:
            if not self._split(name):
                raise ValueError(
                    f"--target names {name!r}; the intervals have names such as mean(A) and"
                    " mean(B)-mean(A)"
                )
        if self.arms and not self.wrapper and (absent := self.absent(self.arms)):
            raise ValueError(absent)
        return self

    @FieldsByOptions
    def fields(self) -> tuple[Field, ...]:
        pair = Field("pair", "label", required=False, from_row=self.paired)
        return (
            Field("arm", "label", parts=tuple(self.arms), from_origin=True, most_origins=MAX_ARMS),
            *self.table_fields(Field("value", "number")),
            *([] if self.unit else [pair]),
        )

    def _formula(self, stat: str) -> Metric | None:
        """Read a statistic as a formula of variables, unless it is the name of an interval.

        ``mean(b)/mean(a)`` could be either. It is a formula if those are variables, or no arms.
        """
        if is_whole_family(stat):
            return None
        if split_named(stat)[0] != stat:
            return Metric.of_formula(stat)
        with suppress(ValueError):
            metric = Metric.of_formula(stat)
            names = set(metric.variables)
            is_of_others = self.unit and self.arms and names.isdisjoint(self.arms)
            if names <= set(self.variables) or is_of_others or not family_of(stat):
                return metric
        return None

    @property
    def _comparisons(self) -> list[str]:
        """The statistics that say which intervals have the common target."""
        plain = (stat for stat in self.stats if not self._formula(stat))
        found = [stat for stat in plain if stat == "mean" or stat != stat_in(stat)]
        return found or ["difference"]

    @property
    def _statistics(self) -> list[str]:
        """What is compared of each variable: the mean, or quantiles, or both."""
        named = (stat_in(stat) for stat in self.stats if not self._formula(stat))
        return list(dict.fromkeys(filter(None, named))) or ["mean"]

    @property
    def named_metrics(self) -> list[Metric]:
        return list(filter(None, map(self._formula, self.stats)))

    @property
    def metrics(self) -> list[Metric]:
        """A statistic that only a claim names is estimated as well."""
        columns, statistics = self.other_columns, self._statistics
        wanted = [(stat, name) for name in columns for stat in statistics]
        for name in (claim.name for claim in self.claims):
            own, _, variable = name.rpartition(" of ")
            is_of_one = variable in columns or (own and stat_in(variable) is None)
            if stat := stat_in(own if is_of_one else name):
                wanted += [(stat, x) for x in columns if x == variable or not is_of_one]
        return [*(self._metric(*each) for each in dict.fromkeys(wanted)), *self.named_metrics]

    def _metric(self, stat: str, variable: str) -> Metric:
        name = variable if stat == "mean" else f"{stat} of {variable}" if self.is_table else stat
        return Metric(name, (variable,), stat)

    @property
    def statistic(self) -> str:
        """What is compared, where there is only one metric."""
        return self._statistics[0]

    @property
    def covariate_field(self) -> str | None:
        return self.covariate

    def takes_infinity(self, metric: Metric) -> bool:
        return False

    def full_name(self, metric: Metric, own: str) -> str:
        return f"{own} of {metric.label}" if self.is_table or metric.formula else own

    def own_name(self, metric: Metric, full: str) -> str | None:
        own = full.removesuffix(suffix := self.full_name(metric, ""))
        is_interval = own + suffix == full and family_of(own) and not is_whole_family(own)
        return own if is_interval and stat_in(own) == metric.stat else None

    def _split(self, name: str) -> tuple[Metric, str] | None:
        """Return the metric of the interval called ``name``, and the name without it."""
        found = ((metric, self.own_name(metric, name)) for metric in self.metrics)
        return next(((metric, own) for metric, own in found if own), None)

    def _is_chosen(self, metric: Metric) -> bool:
        """Whether ``stats`` asks for the metric, and not only a claim."""
        return bool(metric.formula) or metric.stat in self._statistics

    def _judged(self, metric: Metric) -> list[str]:
        """Return the families and the intervals of this metric that have the common target."""
        is_mean, stats = metric.stat == "mean", self._comparisons
        stats = [stat for stat in stats if is_mean or stat != "mean"] or ["difference"]
        own = (x if is_whole_family(x) else self.own_name(metric, x) for x in stats)
        return list(filter(None, own)) * self._is_chosen(metric)

    def _part_options(self, metric: Metric) -> dict[str, Any]:
        claimed = ((claim, self._claimed(metric, claim.name)) for claim in self.claims)
        claims, judged = [claim.renamed(x) for claim, x in claimed if x], self._judged(metric)
        return {
            "require": claims,
            "stats": [metric.stat] * (metric.stat != "mean") + (judged or ["difference"]),
            "covariate": None,
            "find_control": self.find_control if claims else self.finds_control,
            "stop_on_sign": self.stop_on_sign and self._is_chosen(metric),
            **({} if judged else {"half_width": None, "relative": None}),
        }

    def _claimed(self, metric: Metric, name: str) -> str | None:
        """Return the family or the interval of this metric that a claim's ``name`` stands for."""
        own = name.removesuffix(f" of {metric.label}")
        if own in COMPARISONS:
            return own if self._is_chosen(metric) else None
        own = own if metric.stat == "mean" else own.removesuffix(f" of {metric.stat}")
        return own if own in (*COMPARISONS, metric.stat) else self.own_name(metric, name)

    @property
    def claimable(self) -> list[str]:
        found = [*COMPARISONS, *self._statistics]
        for metric in self.metrics:
            own = [x for key in _AXES for x in interval_names(metric.stat, key, self.arms)]
            found += [self.full_name(metric, x) for x in (*COMPARISONS, metric.stat, *own)]
        return found

    def is_claimable(self, name: str) -> bool:
        if self.arms and self._split(name):
            return name in self.claimable
        return any(self._claimed(metric, name) for metric in self.metrics)

    def stands_for(self, name: str, interval: str) -> bool:
        if not (found := self._split(interval)) or not (claimed := self._claimed(found[0], name)):
            return False
        is_whole = is_whole_family(claimed)
        return family_of(claimed) == family_of(found[1]) if is_whole else claimed == found[1]

    def _asking_for(self, names: Sequence[str], missing: Sequence[str]) -> dict[str, Any]:
        """The variable after ``of`` is read, unless ``variables`` lists others."""
        parts = (name.rpartition(" of ") for name in missing)
        found = [variable for own, _, variable in parts if family_of(own) or stat_in(own)]
        return {} if self.variables else {"variables": list(dict.fromkeys(found))}

    def judges_level(self, metric: Metric) -> bool:
        part = self.part(metric)
        targeted = part._comparisons if part.half_width or part.relative else ()
        judged = [*part.named_targets, *targeted, *(claim.name for claim in part.claims)]
        return "own" in map(family_of, judged)

    def with_columns(self, names: Mapping[str, Sequence[str]]) -> Self:
        """Where files or columns are the arms, the user has put them in order."""
        spec = super().with_columns(names)
        is_ordered = spec.needs_control and "arm" not in names
        return spec.replaced(find_control=True) if is_ordered else spec

    @property
    def finds_control(self) -> bool:
        """Whether an arm that is named like a control goes first, whenever it comes."""
        return not self.arms and bool(
            self.require if self.find_control is None else self.find_control
        )

    @property
    def needs_control(self) -> bool:
        """Whether the order of the rows would decide a claim, unless a label shows the control."""
        is_open = not self.arms and self.find_control is None
        return is_open and any(x.name.partition(" of ")[0] in COMPARISONS for x in self.claims)

    @property
    def has_precision(self) -> bool:
        return bool(self.stop_on_sign or self.best) or super().has_precision

    @property
    def has_ratios(self) -> bool:
        names = [*self.stats, *self.named_targets, *(claim.name for claim in self.claims)]
        return any("ratio" in (family_of(x), family_of(x.partition(" of ")[0])) for x in names)

    def _why_not(self, spec: Self, names: Sequence[str]) -> str | None:
        if not (self.wrapper or spec.wrapper) and spec.statistic != self.statistic:
            return f"the values were summarised for the {self.statistic} alone"
        return super()._why_not(spec, names)

    def shares(self, arms: int) -> Sequence[float]:
        """Return the planned share of each of so many arms, or nothing without ``split``."""
        shares = list(map(float, self.split))
        return shares if self.arms else shares[:1] * arms

    def tolerated(self, size: float) -> float:
        """Return the tolerance where the best arm's value is about ``size``, or 0 without one."""
        if isinstance(self.tolerance, str):
            return float(self.tolerance[:-1]) / 100 * size
        return self.tolerance or 0.0

    def names(self, arms: Sequence[str]) -> dict[str, list[str]]:
        """Return the names of the intervals of a lone metric, by family."""
        families, stat = ("own", "difference", *["ratio"] * self.has_ratios), self.statistic
        return {family: interval_names(stat, family, arms) for family in families}

    def axis(self, name: str) -> Axis:
        metric, own = self._split(name) or (None, name)
        axis = _AXES[family := family_of(own) or "own"]
        if metric and metric.stat != "mean":
            title = metric.stat if family == "own" else f"{axis.title} of {metric.stat}"
            axis = replace(axis, title=title)
        return replace(axis, title=self.full_name(metric, axis.title)) if metric else axis

    def target(self, name: str) -> Target | None:
        found = self._split(name)
        is_judged = found and _is_among(found[1], self._judged(found[0]))
        return super().target(name) if is_judged else self.named_targets.get(name)

    def targets_for(self, arms: Sequence[str]) -> dict[str, Target]:
        """Return the target of each interval of a lone metric that has one."""
        if not (common := super().target("")):
            return self.named_targets
        names, judged = chain(*self.names(arms).values()), self._comparisons
        return {name: common for name in names if _is_among(name, judged)} | self.named_targets

    def absent(self, arms: Sequence[str]) -> Note | None:
        """Return a complaint if an interval is asked for by a name that these arms do not give."""
        known = set(chain(*self.names(arms).values()))
        for name in (*filterfalse(is_whole_family, self.stats), *self.named_targets):
            if name not in known:
                return note("interval-unknown", name=name, arms=", ".join(arms))
        return None


def _is_among(interval: str, names: Sequence[str]) -> bool:
    """Whether ``names`` have the interval itself, or a word for its family."""
    return interval in names or family_of(interval) in map(
        family_of, filter(is_whole_family, names)
    )


def _positive(texts: Sequence[str], wanted: str) -> tuple[float, ...]:
    with suppress(ValueError):
        if all(0 < number < math.inf for number in map(float, texts)):
            return tuple(map(float, texts))
    raise ValueError(f"should be {wanted}")
