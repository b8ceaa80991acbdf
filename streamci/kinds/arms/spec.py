"""The options of the arms kind, and the names of its intervals."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from streamci.fields import Field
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

_FORMS = {
    "mean": re.compile(r"mean\(.+\)"),
    "difference": re.compile(r"mean\(.+\)-mean\(.+\)"),
    "ratio": re.compile(r"mean\(.+\)/mean\(.+\)"),
}
_AXES = {"mean": Axis("means"), "difference": Axis("differences", 0), "ratio": Axis("ratios", 1)}


def mean_name(arm: str) -> str:
    return f"mean({arm})"


def comparison_names(family: str, arms: Sequence[str]) -> list[str]:
    """Return the names of the differences or the ratios to the control.

    >>> comparison_names("ratio", ["A", "B"])
    ['mean(B)/mean(A)']
    """
    sign = "/" if family == "ratio" else "-"
    return [f"{mean_name(arm)}{sign}{mean_name(arms[0])}" for arm in arms[1:]]


def _family(name: str) -> str | None:
    """Return which of ``_FORMS`` a name has, or is."""
    found = (key for key, form in reversed(_FORMS.items()) if name == key or form.fullmatch(name))
    return next(found, None)


class ArmsSpec(TabularSpec):
    kind = "arms"
    purpose = "an A/B test or the best of several variants, valid while it is watched"
    accumulator = "streamci.kinds.arms.accumulator:Arms"
    takes_anytime = True
    compared = "arm"
    pairing = "pair"

    arms: Annotated[Sequence[str], Repeatable] = option(
        (),
        "An arm; the first is the control. Repeatable. Without it, the arms are those seen in"
        " about the first 100 rows, in that order, and a label that appears later is rejected.",
        flag="--arm",
    )
    stats: Annotated[Sequence[str], Repeatable] = option(
        ("difference",),
        "What `--half-width` and `--relative` apply to: each arm's `difference` from the control,"
        " its `ratio` to it, its `mean`, or one interval by name. Ratios are reported only if"
        " asked for. `NAME=FORMULA` compares a formula of means, such as"
        " `ctr=mean(clicks)/mean(views)`. Repeatable.",
        flag="--stat",
    )
    stop_on_sign: bool = option(
        False,
        "Stop once every difference has an interval clear of 0, or meets its target.",
        goal=True,
    )
    best: Literal["max", "min"] | None = option(
        None,
        "Stop once the arm with the largest or smallest mean is known.",
        metavar="max|min",
        goal=True,
    )
    tolerance: float | None = option(
        None, "With `--best`: an arm within D of the best will do.", metavar="D", goal=True, gt=0
    )
    paired: bool = option(
        False, "Take the row of a wide table, or the row's number in each file, as its `pair`."
    )
    fixed_split: bool = option(
        True,
        "Distrust a comparison if the arms' shares of the values drift. Turn it off only if the"
        " means cannot change with time, as in a simulation.",
    )

    joint: bool = option(True, "The level holds for all the variables together.")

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

    @model_validator(mode="after")
    def _check_stats(self) -> Self:
        for stat in self._comparisons if self.stats else [""]:
            if not (stat in _FORMS or self._split(stat)):
                raise ValueError(
                    f"--stat: {stat!r:.80} is not a statistic of this kind; use difference, ratio,"
                    " mean, a name such as mean(B)/mean(A), or NAME=FORMULA"
                )
        return self

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.unit and self.paired:
            raise ValueError("a unit that occurs in several arms is a pair; leave out --paired")
        if self.best and len(self.metrics) > 1:
            raise ValueError("--best ranks the arms by one variable; give only that one")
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
        if split_named(stat)[0] != stat:
            return Metric.of_formula(stat)
        with suppress(ValueError):
            metric = Metric.of_formula(stat)
            names = set(metric.variables)
            is_of_others = self.unit and self.arms and names.isdisjoint(self.arms)
            if names <= set(self.variables) or is_of_others or not _family(stat):
                return metric
        return None

    @property
    def _comparisons(self) -> list[str]:
        """The statistics that say which intervals have the common target."""
        return [stat for stat in self.stats if not self._formula(stat)] or ["difference"]

    @property
    def named_metrics(self) -> list[Metric]:
        return list(filter(None, map(self._formula, self.stats)))

    @property
    def metrics(self) -> list[Metric]:
        return [*(Metric(name, (name,)) for name in self.other_columns), *self.named_metrics]

    def full_name(self, metric: Metric, own: str) -> str:
        return f"{own} of {metric.name}" if self.is_table or metric.formula else own

    def own_name(self, metric: Metric, full: str) -> str | None:
        own = full.removesuffix(suffix := self.full_name(metric, ""))
        return own if own + suffix == full and own not in _FORMS and _family(own) else None

    def _split(self, name: str) -> tuple[Metric, str] | None:
        """Return the metric of the interval called ``name``, and the name without it."""
        found = ((metric, self.own_name(metric, name)) for metric in self.metrics)
        return next(((metric, own) for metric, own in found if own), None)

    def _part_options(self, metric: Metric) -> dict[str, Any]:
        own = (
            stat if stat in _FORMS else self.own_name(metric, stat) for stat in self._comparisons
        )
        claimed = ((claim, self._claimed(metric, claim.name)) for claim in self.claims)
        found = {"require": [claim.renamed(name) for claim, name in claimed if name]}
        if stats := list(filter(None, own)):
            return found | {"stats": stats}
        return found | {"stats": ["difference"], "half_width": None, "relative": None}

    def _claimed(self, metric: Metric, name: str) -> str | None:
        """Return the family or the interval of this metric that a claim's ``name`` stands for."""
        family = name.removesuffix(f" of {metric.name}")
        return family if family in _FORMS else self.own_name(metric, name)

    @property
    def claimable(self) -> list[str]:
        own = [name for names in self.names(self.arms, True).values() for name in names]
        of_metrics = [self.full_name(metric, x) for metric in self.metrics for x in (*_FORMS, *own)]
        return [*_FORMS, *of_metrics]

    def is_claimable(self, name: str) -> bool:
        if self.arms and self._split(name):
            return name in self.claimable
        return any(self._claimed(metric, name) for metric in self.metrics)

    def stands_for(self, name: str, interval: str) -> bool:
        metric, own = self._split(interval) or (self.metrics[0], interval)
        return self._claimed(metric, name) in (own, _family(own))

    def _asking_for(self, names: Sequence[str], missing: Sequence[str]) -> dict[str, Any]:
        """The variable after ``of`` is read, unless ``variables`` lists others."""
        parts = (name.rpartition(" of ") for name in missing)
        found = [variable for own, _, variable in parts if _family(own)]
        return {} if self.variables else {"variables": list(dict.fromkeys(found))}

    def judges_level(self, metric: Metric) -> bool:
        part = self.part(metric)
        judged = [*part.named_targets, *(part.stats if part.half_width or part.relative else ())]
        return "mean" in map(_family, [*judged, *(claim.name for claim in part.claims)])

    @property
    def has_precision(self) -> bool:
        return bool(self.stop_on_sign or self.best) or super().has_precision

    @property
    def has_ratios(self) -> bool:
        claimed = (claim.name.removesuffix(" of value") for claim in self.claims)
        return "ratio" in map(_family, [*self.stats, *self.named_targets, *claimed])

    def names(self, arms: Sequence[str], with_ratios: bool = False) -> dict[str, list[str]]:
        """Return the names of the intervals, by family."""
        families = ("difference", "ratio") if self.has_ratios or with_ratios else ("difference",)
        comparisons = {family: comparison_names(family, arms) for family in families}
        return {"mean": list(map(mean_name, arms)), **comparisons}

    def axis(self, name: str) -> Axis:
        metric, own = self._split(name) or (None, name)
        axis = _AXES[_family(own) or "mean"]
        return Axis(self.full_name(metric, axis.title), axis.null) if metric else axis

    def target(self, name: str) -> Target | None:
        own = found[1] if self.wrapper and (found := self._split(name)) else name
        is_judged = _family(own) in (stats := self._comparisons) or name in stats
        return super().target(name) if is_judged else self.named_targets.get(name)

    def targets_for(self, arms: Sequence[str]) -> dict[str, Target]:
        """Return the target of each interval that has one."""
        common = super().target("")
        return {
            name: common
            for family, names in self.names(arms).items()
            for name in names
            if common and (family in self.stats or name in self.stats)
        } | self.named_targets

    def absent(self, arms: Sequence[str]) -> Note | None:
        """Return a complaint if an interval is asked for by a name that these arms do not give."""
        known = {name for names in self.names(arms).values() for name in names}
        asked = [*(stat for stat in self.stats if stat not in _FORMS), *self.named_targets]
        for name in asked:
            if name not in known:
                return note("interval-unknown", name=name, arms=", ".join(arms))
        return None
