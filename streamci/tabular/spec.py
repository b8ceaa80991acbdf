"""The options for units and tables, which the sequential and arms kinds share."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from streamci.errors import InputError
from streamci.fields import Field, RowOptions
from streamci.limits import MAX_LABEL_LENGTH
from streamci.numerics.arrays import Floats
from streamci.results.formatting import listing
from streamci.results.interval import Interval
from streamci.spec import Repeatable, Spec, as_assignments, option
from streamci.tabular.columns import ColumnsSpec
from streamci.tabular.metrics import Metric

MAX_VARIABLES = 256
"""Variables and formulas of one stream."""

MAX_UNITS = 10_000_000
"""Units of one stream."""

MAX_NUMBERS = 256_000_000
"""Units times variables, which at this limit take about 3 GB."""

_REDUCTIONS = ("mean", "sum", "max")


class TabularSpec(ColumnsSpec):
    """A kind that takes one number in each row gains these options by deriving from this class.

    It says which metrics its options ask for, and how their intervals are named.
    """

    most_variables = MAX_VARIABLES
    why_fixed: ClassVar[Mapping[str, str]] = {
        "warmup": "only the totals of each unit are kept, and not its first rows"
    }
    compared: ClassVar[str | None] = None
    """The field whose labels are compared, such as ``arm``."""
    pairing: ClassVar[str | None] = None
    """The field that ties together values with different labels in ``compared``."""

    unit: str | None = option(
        None,
        "Count all rows with the same value in this column, such as `user`, as one observation."
        "\n\nUse it when one user, question or benchmark launch gives several rows. Such rows"
        " resemble each other, so counting them one by one would make the confidence interval too"
        " narrow. If no column has this name, each file or run is one unit. The sample size then"
        " counts units.",
        metavar="FIELD",
    )
    per_unit: Annotated[Sequence[str] | Mapping[str, str], Repeatable] = option(
        (),
        "With `--unit`: take the `mean` (the default), `sum` or `max` of each unit's rows."
        " Repeatable."
        "\n\nGive `sum` for the revenue per user, or `max` for whether a user ever bought. To"
        " choose for one variable only, put its name first, as in `revenue=sum`.",
        metavar="[NAME=]mean|sum|max",
    )
    warmup: int = option(
        0,
        "With `--unit`: leave out the first N rows of each unit."
        "\n\nUse it when each launch of a benchmark starts slowly: `5` leaves out its first five"
        " timings.",
        ge=0,
    )
    joint: bool = option(
        False,
        "Make the confidence level hold for all the variables together, and not for each by"
        " itself."
        "\n\nWithout it, about one in 20 intervals at the level 0.95 misses its true value. With"
        " it, the intervals are wider, and the chance that any of them misses is at most 5%.",
        changeable=True,
    )

    _per_unit_from_mapping = field_validator("per_unit", mode="before")(as_assignments)

    @model_validator(mode="after")
    def _check_table(self, info: ValidationInfo) -> Self:
        if self.unit is None and (self.per_unit or self.warmup):
            flag = "--per-unit" if self.per_unit else "--warmup"
            raise ValueError(f"{flag} needs --unit, to say which rows belong together")
        for how in self._reductions.values():
            if how not in _REDUCTIONS:
                raise ValueError(f"--per-unit takes mean, sum or max, not {how!r:.60}")
        if len(self._reductions) < len(self.per_unit):
            raise ValueError("--per-unit is given twice for one variable; give it once")
        if self.wrapper:
            self._check_fields()
            if not (info.context or {}).get("before_header"):
                self._check_metrics()
        return self

    def _check_fields(self) -> None:
        if not all(0 < len(name) <= MAX_LABEL_LENGTH for name in self.columns) or self.unit == "":
            raise ValueError(f"a field's name has between 1 and {MAX_LABEL_LENGTH} characters")
        labels = [field.name for field in self.fields if field.type == "label"] + self.covariates
        value = ["value"] * ("value" not in self.columns)
        if twice := _repeated([*labels, *value, *(self.variables or self.columns)]):
            raise ValueError(f"the field {twice} has two uses; give each its own column")

    def _check_metrics(self) -> None:
        columns, metrics = self.columns, self.metrics
        self._check_patterns(columns)
        for name in self._reductions.keys() - {"", *columns, *self.covariates}:
            raise ValueError(f"--per-unit names {name!r}; the variables are {listing(columns)}")
        if max(len(metrics), len(columns)) > MAX_VARIABLES:
            raise ValueError(f"--stat asks for more than the limit of {MAX_VARIABLES} estimates")
        if twice := _repeated([metric.name for metric in metrics]):
            raise ValueError(f"two estimates are called {twice}; give each --stat once")
        for name in self.named_targets:
            if not any(self.own_name(metric, name) for metric in metrics):
                known = listing([metric.name for metric in metrics])
                raise ValueError(f"--target names {name!r}, which is no interval of {known}")
        try:
            for metric in metrics:
                self.part(metric)
        except InputError as error:
            raise ValueError(error.in_shell) from None

    @property
    @abstractmethod
    def named_metrics(self) -> list[Metric]:
        """The metrics of those statistics that name their variables, such as formulas."""

    @property
    @abstractmethod
    def metrics(self) -> list[Metric]:
        """Everything that is estimated."""

    @abstractmethod
    def full_name(self, metric: Metric, own: str) -> str:
        """Return the name in the report of what the metric's own accumulator calls ``own``."""

    @abstractmethod
    def own_name(self, metric: Metric, full: str) -> str | None:
        """Return the reverse of ``full_name``, or None if the interval is not of this metric."""

    @abstractmethod
    def _part_options(self, metric: Metric) -> dict[str, Any]:
        """Return those options of the metric's accumulator that the kind itself has to set."""

    def judges_level(self, metric: Metric) -> bool:
        """Whether a stop rests on the level of the metric, and not only on a comparison."""
        return True

    def takes_infinity(self, metric: Metric) -> bool:
        """Whether an infinite value counts for the metric."""
        return metric.stat == "median" and self.unit is None

    def is_kept(self, metric: Metric) -> bool:
        """Whether the metric's values change with later rows, and so must be kept in a table."""
        return bool(self.unit or metric.formula or self.is_adjusted(metric))

    @property
    def covariate_field(self) -> str | None:
        """The field by which means are adjusted, in a kind that offers that."""
        return None

    def is_adjusted(self, metric: Metric) -> bool:
        return bool(self.covariate_field) and metric.stat == "mean"

    def grows(self, metric: Metric) -> bool:
        """Whether a unit's value keeps rising while its rows come, as a sum or a maximum does."""
        return any(self.reduction(name) != "mean" for name in metric.variables)

    @np.errstate(all="ignore")
    def is_ratio_of_sums(self, metric: Metric) -> bool:
        """Whether the metric is a formula that stays the same when all the sums grow alike."""
        hows = np.array([self.reduction(name) for name in metric.variables])
        if not metric.formula or "max" in hows:
            return False
        points = np.random.default_rng(0).uniform(1, 9, (len(hows), 50))
        grown = np.where(hows == "sum", 3, 1)[:, None] * points
        before, after = (metric.formula.evaluate(list(inputs)) for inputs in (points, grown))
        return bool(np.isfinite(before).any() and np.allclose(before, after, 1e-9, 0, True))

    def suited(self, metric: Metric, values: Floats) -> Metric:
        """Return the metric as it has to be estimated from these values of the units.

        The share of ones is the mean of the units' own shares, unless each of those is 0 or 1.
        """
        is_mixed = metric.is_share and ((values > 0) & (values < 1)).any()
        return replace(metric, stat="mean") if is_mixed else metric

    def bounded(self, metric: Metric, interval: Interval) -> Interval:
        """Return an interval of the metric's accumulator with the bounds that the metric allows."""
        return interval

    def part(self, metric: Metric) -> Self:
        """Return the options of the accumulator that takes the metric's values, one a row."""
        plain = {name: type(self).model_fields[name].default for name in _OF_THE_TABLE}
        pairs = (text.rpartition("=") for text in self.targets)
        own = ((self.own_name(metric, name.strip()), amount) for name, _, amount in pairs)
        targets = [f"{name}={amount}" for name, amount in own if name]
        shared = {"level": self.own_level(self.level), "targets": targets, "require": ()}
        return self.parse(dict(self) | plain | shared | self._part_options(metric))

    def _why_not(self, spec: Self, names: Sequence[str]) -> str | None:
        for metric in spec.metrics if self.wrapper else ():
            if not (metric in self.metrics or spec.is_kept(metric)):
                return f"nothing was kept from which to estimate {metric.name}"
        if spec.kept_columns != self.kept_columns:
            return "formulas and covariates decide which columns are kept"
        return super()._why_not(spec, names)

    @property
    def source_field(self) -> str | None:
        return self.unit

    def own_level(self, level: float) -> float:
        """Return the level of each metric, so that with ``joint`` they hold together."""
        return 1 - (1 - level) / len(self.metrics) if self.joint else level

    def reduction(self, variable: str) -> str:
        """Return how the rows of a unit become its value of this variable."""
        # The count of a unit's rows comes from the experiment, and must not enter a covariate.
        usual = "mean" if variable == self.covariate_field else self._reductions.get("", "mean")
        return self._reductions.get(variable) or usual

    @property
    def _reductions(self) -> dict[str, str]:
        parts = (text.rpartition("=") for text in self.per_unit)
        return {name.strip(): how.strip() for name, _, how in parts}

    @property
    def columns(self) -> list[str]:
        """The numeric fields of a row."""
        mentioned = (name for metric in self.named_metrics for name in metric.variables)
        return list(dict.fromkeys([*self.variables, *mentioned])) or ["value"]

    @property
    def kept_columns(self) -> list[str]:
        """The variables that are kept for each unit, or without units, for each row."""
        metrics = (metric for metric in self.metrics if self.is_kept(metric))
        return [*dict.fromkeys(x for metric in metrics for x in metric.variables), *self.covariates]

    @property
    def covariates(self) -> list[str]:
        return [self.covariate_field] if self.covariate_field else []

    @property
    def other_columns(self) -> list[str]:
        """The variables that no statistic names."""
        named = {name for metric in self.named_metrics for name in metric.variables}
        return [name for name in self.columns if name not in named]

    @property
    def is_table(self) -> bool:
        """Whether the intervals are named after their variables."""
        return len(self.variables) > 1 or self.columns != ["value"]

    @property
    def most_units(self) -> int:
        return min(MAX_UNITS, MAX_NUMBERS // len(self.columns))

    @property
    def wrapper(self) -> str | None:
        if self.unit is not None:
            return "streamci.tabular.units:Units"
        is_plain = (
            not (self.is_table or self.named_metrics or self.covariates) and len(self.metrics) == 1
        )
        return None if is_plain else "streamci.tabular.variables:Variables"

    def table_fields(self, value: Field) -> tuple[Field, ...]:
        """Return the fields of the variables and of the unit, given that of a lone ``value``."""
        if self.is_table:
            parts = tuple(self.columns)
            value = Field("value", "table", True, "variables", parts, value.is_open, True)
        # A new user has no value from before the experiment.
        earlier = [Field(name, "number", may_be_blank=True) for name in self.covariates]
        if self.unit is None:
            return value, *earlier
        # A user who bought nothing has a sum too, and leaving such users out would raise the mean.
        has_sums = "sum" in self._reductions.values()
        return replace(value, may_be_blank=has_sums), *earlier, Field(self.unit, "label")

    def row_options(self) -> RowOptions:
        named = (*filter(None, [self.unit]), *self.covariates)
        return RowOptions(named, unit=self.unit, offers_unit=not self.unit, pairing=self.pairing)

    def with_columns(self, names: Mapping[str, Sequence[str]]) -> Self:
        (value,) = (field for field in self.fields if field.name == "value")
        found = list(names.get("value", ()))
        is_named = self.is_table or not self._reductions.keys().isdisjoint(filter(None, found))
        if found and (is_named or (value.is_open and len(found) > 1)):
            return self._with_variables(found, self.columns)
        return self.replaced()


_OF_THE_TABLE = [*TabularSpec.model_fields.keys() - Spec.model_fields, "define", "max_n"]
_OF_THE_TABLE += ["each", "joint_over"]


def _repeated(names: Sequence[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)
