"""Intervals inside river: statistics for its aggregates and pipelines, and a metric wrapper.

All of them wrap a ``Series``, and take its keywords.
"""

import inspect
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, Unpack

from river import metrics, stats

from streamci.errors import InputError
from streamci.integrations.options import SeriesOptions
from streamci.kinds.series.accumulator import Series
from streamci.notes import note
from streamci.results.formatting import percent, rounded
from streamci.results.interval import Decision, Interval, Status


class _IntervalStatistic(stats.base.Univariate):
    """A river statistic whose value is one number of a confidence interval, such as its low end.

    Parameters
    ----------
    stat
        What to estimate, as for ``Series``: ``"mean"`` or ``"quantile:0.9"``, for example.
    default
        What ``get`` returns while there is too little data, since a feature must have a value.
        The status of ``interval`` tells whether that is so.
    refresh
        How much the count must grow before the number is computed again. With 0 it is always up
        to date, at the cost of a report for each ``get``. With 0.01 it is computed whenever the
        count has grown by 1%, which is far quicker.
    options
        Further keywords of ``Series``.
    """

    _part: str

    def __init_subclass__(cls) -> None:
        shared = inspect.cleandoc(str(_IntervalStatistic.__doc__)).partition("\n")[2]
        cls.__doc__ = f"{cls.__doc__}\n{shared}"

    def __init__(
        self,
        stat: str = "mean",
        default: float | None = 0.0,
        refresh: float = 0.0,
        **options: Unpack[SeriesOptions],
    ) -> None:
        self.stat, self.default, self.refresh, self.options = stat, default, refresh, options
        self.series = Series(stats=[stat], **options)
        self._known: tuple[int, Interval] | None = None

    def update(self, x: float | Mapping[str, Any]) -> None:
        self.series.update(x)
        if self.refresh and self.series.n >= (self._known or (0,))[0] * (1 + self.refresh):
            self._recompute()

    @property
    def interval(self) -> Interval:
        """The whole interval, with its status."""
        if self._known is None or (not self.refresh and self._known[0] != self.series.n):
            return self._recompute()
        return self._known[1]

    def get(self) -> Any:
        number = getattr(self.interval, self._part)
        return self.default if number is None else number

    @property
    def name(self) -> str:
        return f"{self.stat}_{self._part}"

    def _recompute(self) -> Interval:
        self._known = self.series.n, self.series.report().intervals[0]
        return self._known[1]


class Estimate(_IntervalStatistic):
    """The estimate of a statistic."""

    _part = "estimate"


class Low(_IntervalStatistic):
    """The lower bound of a statistic's interval."""

    _part = "low"


class High(_IntervalStatistic):
    """The upper bound of a statistic's interval."""

    _part = "high"


class HalfWidth(_IntervalStatistic):
    """Half the length of a statistic's interval."""

    _part = "half_width"


class WithInterval(metrics.base.Metric):
    """Adds a confidence interval to a river metric that is a mean over predictions, or its root.

    That covers MAE, MSE, RMSE, LogLoss, Accuracy and their like, but not F1 or ROCAUC. The interval
    assumes that the model's loss no longer improves, so leave out the learning phase with
    ``warmup``. ``get`` returns the wrapped metric's own value. For RMSE, a target such as
    ``half_width`` applies to the mean squared error, before the root is taken.

    Parameters
    ----------
    metric
        The river metric.
    options
        Keywords of ``Series``.
    """

    def __new__(cls, metric: Any = None, **options: Any) -> "WithInterval":
        # river joins metrics with + only if both are of one of its two families.
        if cls is WithInterval:
            is_regression = isinstance(metric, metrics.base.RegressionMetric)
            return _new(_Regression if is_regression else _Classification, type(metric).__name__)
        return super().__new__(cls)

    def __init__(self, metric: Any, **options: Unpack[SeriesOptions]) -> None:
        if not isinstance(metric, metrics.base.MeanMetric | metrics.Accuracy):
            raise InputError(
                f"{type(metric).__name__} is not a mean over predictions; use a metric such as"
                " MAE, RMSE, LogLoss or Accuracy"
            )
        self.metric: Any = metric
        self.options = options
        self.series = Series(**options)
        self._single = self._blank()
        self._is_root = isinstance(metric, metrics.RMSE)

    def _blank(self) -> Any:
        return self.metric.clone({"cm": None} if hasattr(self.metric, "cm") else {})

    def update(self, y_true: Any, y_pred: Any, w: float = 1.0) -> None:
        if w != 1:
            raise InputError("WithInterval takes no sample weights; leave them out")
        self.metric.update(y_true, y_pred)
        self._single.update(y_true, y_pred)
        if math.isfinite(loss := float(self._single.get())):
            self._single.revert(y_true, y_pred)
        else:
            self._single = self._blank()
        self.series.update(loss * loss if self._is_root else loss)

    def revert(self, y_true: Any, y_pred: Any, w: float = 1.0) -> None:
        raise InputError("an interval cannot forget observations; do not wrap it in Rolling")

    def get(self) -> float:
        return float(self.metric.get())

    @property
    def interval(self) -> Interval:
        """The metric's interval. It is ``unreliable`` once a loss has not been finite."""
        interval = self.series.report().intervals[0]
        numbers = {part: getattr(interval, part) for part in ("estimate", "low", "high")}
        if self._is_root:
            numbers = {part: x and math.sqrt(max(x, 0)) for part, x in numbers.items()}
        if rejected := self.series.rejected:
            doubt = note("loss-not-finite", count=rejected)
            status: Status = "unreliable" if interval.status == "ok" else interval.status
            interval = replace(interval, status=status, notes=(doubt, *interval.notes))
        return replace(interval, name=type(self.metric).__name__, **numbers)

    @property
    def decision(self) -> Decision | None:
        """The stopping decision, or None without a target."""
        return self.series.decision

    @property
    def bigger_is_better(self) -> bool:
        return bool(self.metric.bigger_is_better)

    @property
    def requires_labels(self) -> bool:
        return bool(self.metric.requires_labels)

    @property
    def works_with_weights(self) -> bool:
        return False

    def works_with(self, model: Any) -> bool:
        return bool(self.metric.works_with(model))

    def __repr__(self) -> str:
        interval = self.interval
        estimate, low, high = rounded(interval)
        rejected = f", {self.series.rejected:,} rejected" if self.series.rejected else ""
        return (
            f"{interval.name}: {estimate} ({percent(interval.level)}: {low} to {high},"
            f" {interval.status}{rejected})"
        )


class _Regression(WithInterval, metrics.base.RegressionMetric):
    pass


class _Classification(WithInterval, metrics.base.ClassificationMetric):
    pass


def _new(family: type[WithInterval], name: str) -> WithInterval:
    return object.__new__(_class_called(family, name))


@cache
def _class_called(family: type, name: str) -> type:
    """Return a class with the wrapped metric's name, since river calls a metric after its class."""

    def reduce(self: WithInterval) -> tuple[Any, ...]:
        # pickle cannot find such a class by its name.
        return _new, (family, name), vars(self)

    return type(name, (family,), {"__module__": __name__, "__reduce__": reduce})
