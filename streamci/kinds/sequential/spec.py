"""The options of the sequential and regression kinds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import field_validator, model_validator

from streamci.fields import Field
from streamci.kinds.sequential.staged_spec import StagedSpec
from streamci.labels import as_label, as_labels
from streamci.limits import MAX_LABEL_LENGTH
from streamci.numerics.formula import split_name
from streamci.results.interval import Interval
from streamci.spec import FieldsByOptions, Repeatable, option
from streamci.stats import split_named
from streamci.tabular.metrics import Metric
from streamci.tabular.spec import TabularSpec

MAX_OBSERVATIONS = 10_000_000
"""Observations in a stream. All are kept, for the robust estimators and the bootstrap."""

MAX_COLUMNS = 100
"""Numbers in the x of a regression."""

MAX_CATEGORICAL = 20
"""Categorical fields of a regression."""

MAX_LEVELS = 100
"""Levels of all the categorical fields together."""

MAX_NUMBERS = 30_000_000
"""Numbers in all the rows of a regression, x and y together."""

_OWN_CRITICAL = {"three-stage": "studentized", "bootstrap": "standardized"}
_ESTIMATORS = ("mean", "huber", "median", "proportion")
_STAGE_OPTIONS = ("critical", "scale", "gamma", "k", "allowance", "sigma_floor", "replicates")


def max_rows(width: int) -> int:
    """Return how many observations a regression on ``width`` columns can hold."""
    return min(MAX_OBSERVATIONS, MAX_NUMBERS // (width + 1))


class SequentialSpec(TabularSpec, StagedSpec):
    kind = "sequential"
    purpose = "independent, costly observations, and how many of them are needed"
    accumulator = "streamci.kinds.sequential.location:Sequential"
    former_defaults: ClassVar[Mapping[str, Any]] = {
        "skew_correction": False,
        "procedure": "three-stage",
        "critical": "studentized",
    }

    stats: Annotated[Sequence[str], Repeatable] = option(
        (),
        "What to estimate: `mean`, `median`, `huber` or `proportion`, of every variable or as"
        " `median(NAME)` of one; or a formula of means, such as `ctr=mean(clicks)/mean(views)`."
        " Repeatable.",
        flag="--stat",
        metavar="STAT",
        changeable=True,
    )
    procedure: Literal[
        "adaptive",
        "three-stage",
        "stein",
        "two-stage",
        "chow-robbins",
        "bootstrap",
        "jureckova-sen",
    ] = option(
        "adaptive",
        "The stopping rule. Without it, an option of the stages (--critical, --replicates, --scale,"
        " --sigma-floor, --gamma, --k or --allowance) chooses three-stage.",
    )
    estimator: Literal["mean", "huber", "median", "proportion"] = option(
        "mean",
        "What to estimate where `--stat` does not say. A proportion is the share of ones among"
        " values that are 0 or 1.",
        changeable=True,
    )
    side: Literal["both", "lower", "upper"] = option(
        "both", "Which bounds of a proportion to give.", changeable=True
    )
    critical: Literal["normal", "standardized", "studentized"] | None = option(
        None,
        "Critical points: normal theory or a bootstrap. By default studentized for three-stage,"
        " standardized for the bootstrap rule, and otherwise normal. The adaptive rule has none.",
        changeable=True,
    )
    huber_h: float = option(
        1.5, "Where Huber's score is clipped, in units of the scale.", gt=0, changeable=True
    )
    skew_correction: bool = option(
        True,
        "On skewed data or after an outlier, widen the mean's live interval and prolong the run of"
        " a mean or a median. Turn it off for Student's interval and a run that ignores skew.",
        changeable=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _choose_procedure(cls, options: dict[str, Any]) -> dict[str, Any]:
        # What is filled in here counts as given. The adaptive rule therefore gets nothing, so that
        # a stream which was stored under the former default can be declared again.
        options = dict(options)
        critical = options.pop("critical", None)
        if critical is not None or any(options.get(name) is not None for name in _STAGE_OPTIONS):
            options.setdefault("procedure", "three-stage")
        procedure = str(options.get("procedure", "adaptive"))
        if critical is None and procedure != "adaptive":
            critical = _OWN_CRITICAL.get(procedure, "normal")
        return options if critical is None else {**options, "critical": critical}

    @model_validator(mode="before")
    @classmethod
    def _lone_stat(cls, options: dict[str, Any]) -> dict[str, Any]:
        """One statistic for every variable is the same as that estimator, and is stored so."""
        stats = options.get("stats")
        (stat, *others) = stats if isinstance(stats, list | tuple) and stats else [stats]
        if others or not isinstance(stat, str) or stat not in _ESTIMATORS:
            return options
        if options.get("estimator", "mean") not in ("mean", stat):
            raise ValueError("--stat and --estimator ask for different things; give only --stat")
        return {**options, "estimator": stat, "stats": ()}

    @model_validator(mode="after")
    def _check_procedure(self) -> Self:
        if self.wrapper and not self.is_adaptive:
            raise ValueError(
                "the stages are planned for one number in each row; with --unit, or with several"
                " variables or statistics, leave out --procedure and the options of the stages"
            )
        if self.is_adaptive:
            for name in _STAGE_OPTIONS:
                is_used = name == "scale" and any(m.stat == "huber" for m in self.metrics)
                if getattr(self, name) != type(self).model_fields[name].default and not is_used:
                    flag = self.flag(name)
                    raise ValueError(f"the adaptive rule has no stages; leave out {flag}")
        elif self.procedure != "three-stage" and (self.anytime or self.estimator == "proportion"):
            flag = "--estimator proportion" if self.estimator == "proportion" else "--anytime"
            raise ValueError(f"{flag} has a rule of its own; leave out --procedure")
        return self

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if not self.wrapper:
            self.check_target_names((self.estimator,))
        shares = [metric for metric in self.metrics if metric.is_share]
        if not shares and self.side != "both":
            raise ValueError("--side goes with --estimator proportion; leave it out")
        if any(self.reduction(metric.variables[0]) == "sum" for metric in shares):
            raise ValueError("a unit's sum is no proportion; use --stat mean, or --per-unit max")
        return self

    @property
    def named_metrics(self) -> list[Metric]:
        return [_named_metric(stat) for stat in self.stats if stat not in _ESTIMATORS]

    @property
    def metrics(self) -> list[Metric]:
        general = [stat for stat in self.stats if stat in _ESTIMATORS]
        return [
            Metric(f"{stat}({name})" if self.is_table else stat, (name,), stat)
            for stat in general or [self.estimator]
            for name in (self.columns if general else self.other_columns)
        ] + self.named_metrics

    @property
    def claimable(self) -> list[str]:
        general = [stat for stat in self.stats or [self.estimator] if stat in _ESTIMATORS]
        means = ["mean"] * (general == ["proportion"])
        return [*general, *means, *(metric.name for metric in self.metrics)]

    def stands_for(self, name: str, interval: str) -> bool:
        """A proportion is the mean of its values, so a claim may call it that."""
        is_share = name == "mean" and self.estimator == "proportion"
        return super().stands_for("proportion" if is_share else name, interval)

    def _asking_for(self, names: Sequence[str], missing: Sequence[str]) -> dict[str, Any]:
        if self.stats or "estimator" not in self.given:
            return super()._asking_for(names, missing)
        as_stat = self.model_copy(update={"stats": (self.estimator,)})
        return as_stat._asking_for(names, missing) | {"estimator": "mean"}

    def _overridden(self, kept: dict[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
        if "stats" in options:
            kept.pop("estimator", None)
        return super()._overridden(kept, options)

    def full_name(self, metric: Metric, own: str) -> str:
        return metric.name

    def own_name(self, metric: Metric, full: str) -> str | None:
        return metric.stat if full == metric.name else None

    def _part_options(self, metric: Metric) -> dict[str, Any]:
        side, scale = (
            self.side if metric.is_share else "both",
            self.scale if metric.stat == "huber" else "mad",
        )
        return {"stats": (), "estimator": metric.stat, "side": side, "scale": scale}

    def bounded(self, metric: Metric, interval: Interval) -> Interval:
        if not metric.is_share:
            return interval
        low = None if interval.low is None or self.side == "upper" else max(interval.low, 0)
        high = None if interval.high is None or self.side == "lower" else min(interval.high, 1)
        return replace(interval, low=low, high=high)

    @property
    def is_adaptive(self) -> bool:
        """Whether the stream has the default rule and its live intervals, and not the thesis's."""
        return self.procedure == "adaptive"

    @property
    def is_staged(self) -> bool:
        return not self.is_adaptive and super().is_staged

    @property
    def method(self) -> str:
        return "binomial" if self.estimator == "proportion" else self.procedure

    @property
    def resamples(self) -> bool:
        return self.estimator != "proportion" and super().resamples

    @property
    def ordinary_method(self) -> str:
        if self.estimator == "proportion":
            return "beta-binomial" if self.anytime else "clopper-pearson"
        return "sign-test" if self.estimator == "median" else "student"

    @property
    def corrects_skew(self) -> bool:
        return self.skew_correction and self.estimator == "mean"

    @FieldsByOptions
    def fields(self) -> tuple[Field, ...]:
        is_general = not self.stats or any(stat in _ESTIMATORS for stat in self.stats)
        is_open = is_general and self.is_adaptive and not self.variables
        takes_infinity = all(map(self.takes_infinity, self.metrics))
        is_share = any(metric.is_share for metric in self.metrics)
        value = Field("value", "number", is_open=is_open, takes_infinity=takes_infinity)
        return self.table_fields(replace(value, is_binary=is_share))


def _named_metric(text: str) -> Metric:
    """Read a statistic that names its variables.

    >>> _named_metric("median( wait (s) )").variables, _named_metric("mean(a)/mean(b)").variables
    (('wait (s)',), ('a', 'b'))
    """
    name, body = split_named(text)
    if (split := split_name(body)) and split[0] in _ESTIMATORS:
        return Metric(name, (split[1],), split[0])
    if "(" not in body:
        raise ValueError(f"--stat: {text!r:.80} is not one of {', '.join(_ESTIMATORS)}")
    return Metric.of_formula(text)


class RegressionSpec(StagedSpec):
    kind = "regression"
    purpose = "staged experiments for the coefficients of a linear model"
    accumulator = "streamci.kinds.sequential.regression:Regression"
    former_defaults: ClassVar[Mapping[str, Any]] = {"critical": "studentized"}

    critical: Literal["wild", "sandwich", "chi-square", "standardized", "studentized"] = option(
        "wild",
        "Critical points. The first two use sandwich errors, with and without the wild bootstrap;"
        " the others are the thesis's, which need equal variances.",
        changeable=True,
    )
    joint: bool = option(
        True,
        "The level holds for all the intervals together. Off, it holds for each by itself, and"
        " --half-width is that of each.",
        changeable=True,
    )
    intercept: bool = option(True, "Fit an intercept.")
    names: Annotated[Sequence[str], Repeatable] = option(
        (),
        "The name of each number in x, in order; otherwise x1, x2 and so on. Repeatable.",
        flag="--name",
        max_length=MAX_COLUMNS,
    )
    categorical: Annotated[Sequence[str] | Mapping[str, Sequence[Any]], Repeatable] = option(
        (),
        "A field of labels, with a coefficient for each level but the first. Levels that are not"
        " listed come in the order of arrival. Repeatable.",
        metavar="NAME[=LEVEL,...]",
        max_length=MAX_CATEGORICAL,
    )

    @field_validator("critical", mode="before")
    @classmethod
    def _normal_theory(cls, value: Any) -> Any:
        return "chi-square" if value in ("normal", "chi2") else value

    @field_validator("categorical")
    @classmethod
    def _check_categorical(cls, value: Any) -> Any:
        pairs = _categorical(value)
        for at, (name, levels) in enumerate(pairs):
            if not 0 < len(name) <= MAX_LABEL_LENGTH:
                raise ValueError(f"a field's name has 1 to {MAX_LABEL_LENGTH} characters")
            if name in ("x", "y", *dict(pairs[:at])):
                raise ValueError(f"there is a field {name} already; choose another name")
            if len(levels) == 1 or len(set(levels)) < len(levels):
                raise ValueError(f"list two or more different levels of {name}, or none")
        if sum(len(levels) or 2 for _, levels in pairs) > MAX_LEVELS:
            raise ValueError(f"there may be {MAX_LEVELS} levels in all; merge rare ones")
        return {name: list(levels) for name, levels in pairs} if type(value) is dict else value

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if not all(0 < len(name) <= MAX_LABEL_LENGTH for name in self.names):
            raise ValueError(f"--name should have between 1 and {MAX_LABEL_LENGTH} characters")
        names = self.coefficients(len(self.names), self.levels)
        given = [*names, *self.levels]
        if twice := [name for name in given if given.count(name) > 1]:
            remedy = "use --no-intercept" if twice[0] == "intercept" else "give each column once"
            raise ValueError(f"two coefficients are called {twice[0]}; {remedy}")
        if self.names:
            unlisted = tuple(f"{name}[" for name, levels in self.levels.items() if not levels)
            to_come = [name for name in self.named_targets if name.startswith(unlisted)]
            self.check_target_names([*names, *to_come])
        return self

    @FieldsByOptions
    def fields(self) -> tuple[Field, ...]:
        is_needed = bool(self.names or not self.categorical)
        x = Field("x", "vector", is_needed, "names", parts=tuple(self.names), is_open=True)
        return (Field("y", "number"), x, *(Field(name, "label") for name in self.levels))

    @property
    def levels(self) -> dict[str, Sequence[str]]:
        """The categorical fields, each with the levels that were listed for it."""
        return dict(_categorical(self.categorical))

    @property
    def claimable(self) -> list[str]:
        unlisted = [f"{name}[*]" for name, levels in self.levels.items() if not levels]
        return [*self.coefficients(0, self.levels), *unlisted] if self.names else ["*"]

    @property
    def targets_region(self) -> bool:
        return self.joint

    @property
    def uses_sandwich(self) -> bool:
        return self.critical in ("wild", "sandwich")

    @property
    def ordinary_method(self) -> str:
        return "sandwich" if self.uses_sandwich else "classical"

    @property
    def resamples(self) -> bool:
        return self.joint and super().resamples

    def first_coded(self, name: str) -> int:
        """Return the first level of the field ``name`` that has a coefficient.

        With no intercept, the levels of the first field take its place.
        """
        return int(self.intercept or name != next(iter(self.levels)))

    def coefficients(self, width: int, levels: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
        """Return the names of the coefficients when x has ``width`` numbers."""
        names = list(self.names) or [f"x{at + 1}" for at in range(width)]
        for name, known in levels.items():
            names += [f"{name}[{level}]" for level in known[self.first_coded(name) :]]
        return ("intercept", *names) if self.intercept else tuple(names)


def _categorical(given: Iterable[str]) -> list[tuple[str, Sequence[str]]]:
    """Return each field of ``--categorical`` with its levels.

    >>> _categorical(["arm=old, new", "site"])
    [('arm', ['old', 'new']), ('site', [])]
    """
    if isinstance(given, Mapping):
        return [(name, list(map(as_label, levels))) for name, levels in given.items()]
    parts = [text.partition("=") for text in given]
    return [
        (name.strip(), list(as_labels(levels)) if equals else []) for name, equals, levels in parts
    ]
