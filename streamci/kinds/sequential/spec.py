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
    purpose = "independent runs, each of which gives one result"
    accumulator = "streamci.kinds.sequential.location:Sequential"
    former_defaults: ClassVar[Mapping[str, Any]] = {
        "skew_correction": False,
        "procedure": "three-stage",
        "critical": "studentized",
    }

    stats: Annotated[Sequence[str], Repeatable] = option(
        (),
        "What to estimate: `mean` (the default), `median`, `huber` or `proportion`. Repeatable."
        "\n\n`huber` is an average that limits the pull of far-off values. `proportion` is the"
        " share of ones among values that are 0 or 1, such as a pass rate."
        "\n\nA statistic applies to every variable, unless you name one, as in `'median(wait)'`."
        " It can also be a formula of means, with a name if you like:"
        " `'ctr=mean(clicks)/mean(views)'`.",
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
        "The stopping rule: `adaptive` asks for values in many small portions, and `three-stage`"
        " in a few large ones."
        "\n\nChoose `three-stage` if each portion has a cost of its own, such as a day in the"
        " lab. It can need more values, its target cannot be changed later, and it takes only one"
        " number in each row."
        "\n\n`stein`, `two-stage`, `chow-robbins`, `bootstrap` and `jureckova-sen` are classical"
        " rules from Hlávka (2000), kept for comparison. The last three miss the true value more"
        " often than their confidence level says."
        "\n\nIf you give no procedure, any of `--critical`, `--replicates`, `--scale`,"
        " `--sigma-floor`, `--gamma`, `--k` and `--allowance` chooses `three-stage`.",
    )
    estimator: Literal["mean", "huber", "median", "proportion"] = option(
        "mean",
        "What to estimate for the variables that `--stat` does not name."
        "\n\nIt takes the same four names as `--stat`: `mean`, `huber`, `median` and"
        " `proportion`. For a single statistic, the two options do the same.",
        changeable=True,
    )
    side: Literal["both", "lower", "upper"] = option(
        "both",
        "For a proportion: give `both` confidence bounds, or only the `lower` or the `upper` one."
        "\n\nOne bound takes fewer runs. Use `upper` to show that a failure rate is below some"
        " limit.",
        changeable=True,
    )
    critical: Literal["normal", "standardized", "studentized"] | None = option(
        None,
        "How a `--procedure` other than `adaptive` finds its critical value, the number of"
        " standard errors on each side of the estimate."
        "\n\n`normal` takes it from the normal or Student's t distribution. `standardized` takes"
        " it from a bootstrap of the estimate's error, and `studentized` from a bootstrap that"
        " divides each resample's error by its own standard deviation. The default is"
        " `studentized` for `three-stage`, `standardized` for `bootstrap`, and otherwise `normal`.",
        changeable=True,
        is_variant=True,
    )
    huber_h: float = option(
        1.5,
        "For the statistic `huber`: how far from the centre a value may lie before its pull is"
        " limited, in multiples of `--scale`."
        "\n\nA larger value, such as `3`, brings the estimate closer to the mean, and a smaller"
        " one closer to the median.",
        gt=0,
        changeable=True,
        is_variant=True,
    )
    skew_correction: bool = option(
        True,
        "On skewed data or after an outlier, widen the confidence interval of a mean, and collect"
        " more before stopping for a mean or a median."
        "\n\nA small sample that lacks the rare large values looks more precise than it is. Turn"
        " this off only to get the plain Student's t interval, and a stop that ignores skew.",
        changeable=True,
        is_variant=True,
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
    purpose = "the coefficients of a linear model, and how many runs they need"
    accumulator = "streamci.kinds.sequential.regression:Regression"
    former_defaults: ClassVar[Mapping[str, Any]] = {"critical": "studentized"}

    critical: Literal["wild", "sandwich", "chi-square", "standardized", "studentized"] = option(
        "wild",
        "How the standard errors and the critical value, which together set the intervals' width,"
        " are found."
        "\n\n`wild` and `sandwich` use robust standard errors, which allow the noise to differ"
        " from row to row. `wild` takes the critical value from a bootstrap, and `sandwich` from"
        " the chi-square distribution. `chi-square`, `standardized` and `studentized` are the"
        " methods of Hlávka (2000), and are right only if the noise has the same variance in every"
        " row.",
        changeable=True,
        is_variant=True,
    )
    joint: bool = option(
        True,
        "Make the confidence level hold for all the coefficients together."
        "\n\nTurn it off if you care about one coefficient only: each then gets its own, narrower"
        " interval. This also changes what `--half-width` means. On, it limits the typical error"
        " of the model's fitted values. Off, it limits the error of each coefficient.",
        changeable=True,
    )
    intercept: bool = option(
        True,
        "Fit a constant term."
        "\n\nTurn it off if the response must be 0 where all predictors are 0, or if one of your"
        " columns is constant already.",
    )
    names: Annotated[Sequence[str], Repeatable] = option(
        (),
        "The name of a predictor, such as `dose`. Give one for each number in `x`, in order."
        " Repeatable."
        "\n\nWithout it, the names come from a file's header, or else are `x1`, `x2` and so on.",
        flag="--name",
        max_length=MAX_COLUMNS,
    )
    categorical: Annotated[Sequence[str] | Mapping[str, Sequence[Any]], Repeatable] = option(
        (),
        "A predictor that holds labels and not numbers, such as `site` or `arm=control,drug`."
        " Repeatable."
        "\n\nThe first label is the reference. Each other label gets a coefficient, which is its"
        " difference from the reference. If you list the labels, any other is rejected. If you do"
        " not, they are taken in the order in which they arrive.",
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
