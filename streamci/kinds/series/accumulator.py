"""The accumulator of the series kind."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator, Remarks
from streamci.core.batch import Batch
from streamci.core.keywords import keywords_of
from streamci.core.snapshot import Snapshot
from streamci.core.storage import LabelIndex
from streamci.core.validation import Refusal
from streamci.kinds.series import estimators, tails
from streamci.kinds.series.analysis import LEAST_COUNT, Analysis
from streamci.kinds.series.rule import FIRST_LOOK, decide, look_after
from streamci.kinds.series.spec import (
    MAX_FUNCTION_VALUES,
    MAX_QUANTILE_VALUES,
    MAX_SOURCES,
    SeriesSpec,
    Statistic,
)
from streamci.kinds.series.store import Store, View
from streamci.kinds.series.timeline import running_total
from streamci.kinds.series.warmup import Heads
from streamci.numerics.arrays import Floats, Ints
from streamci.results.interval import Decision, Interval

_PLAIN: dict[str, Callable[[View], estimators.Estimator]] = {
    "mean": estimators.Mean,
    "variance": estimators.Variance,
}
_WITH_ARGUMENT: dict[str, Callable[[View, float], estimators.Estimator]] = {
    "quantile": tails.Quantile,
    "cvar": tails.ConditionalValueAtRisk,
    "exceed": estimators.Exceedance,
    "ar": estimators.Autoregression,
}


class Series(Accumulator[SeriesSpec]):
    """Statistics of dependent, stationary output, by overlapping batches.

    An observation is a ``value`` and, where several replications or chains share a stream, its
    ``source``. Each of ``stats`` is the text of a built-in statistic, which takes bounded memory,
    or any function of an array.

    >>> series = Series(stats=["mean", "quantile:0.9"], half_width=0.05)
    >>> series.update_many(np.random.default_rng(1).normal(5, 1, 10_000))
    >>> interval = series.report()["mean"]
    >>> interval.low < 5 < interval.high, interval.status
    (True, 'ok')
    >>> series.decision.action
    'stop'

    Reference: Su et al., Overlapping Batch Confidence Intervals on Statistical Functionals.
    """

    spec_class = SeriesSpec
    screened = ("source",)

    @keywords_of(SeriesSpec)
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    def _start(self) -> None:
        self._statistics = self.spec.statistics
        self._store = Store(self.spec)
        self._sources = LabelIndex()
        self._seen = np.zeros(MAX_SOURCES, np.int64)
        self._fixed_warmup = 0 if self.spec.warmup == "auto" else self.spec.warmup
        self._automatic: _Warmup | None = None
        if self.spec.arguments("function"):
            self.capacity = MAX_FUNCTION_VALUES
        elif self._store.sketches:
            self.capacity = MAX_QUANTILE_VALUES

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        labels = batch.labels("source")
        if len(self._sources) + len(labels.names) <= MAX_SOURCES:
            return ()
        reason = f"source is new, and the stream already has its limit of {MAX_SOURCES} sources"
        return [Refusal(self._sources.beyond(labels, MAX_SOURCES), reason)]

    def _absorb(self, batch: Batch) -> None:
        values, labels = batch.numbers("value"), batch.labels("source")
        sources: Ints | int
        if len(labels.names) == 1:
            if labels.names[0] not in self._sources:
                self._sources.add(labels[:1])
            sources = self._sources[labels.names[0]]
            values = values[max(0, self._fixed_warmup - self._seen[sources]) :]
            self._seen[sources] += len(batch)
        else:
            values, sources = self._past_warmup(values, self._sources.add(labels))
        self._store.add(values, sources)
        self._automatic = None

    def _past_warmup(self, values: Floats, sources: Ints) -> tuple[Floats, Ints]:
        counts = np.bincount(sources, minlength=MAX_SOURCES)
        owed = self._fixed_warmup - self._seen
        self._seen += counts
        if not (owed[counts > 0] > 0).any():
            return values, sources
        order = np.argsort(sources.astype(np.uint16), kind="stable")
        is_kept = np.empty(len(values), np.bool_)
        first_kept = running_total(counts)[:-1] + owed
        is_kept[order] = np.arange(len(values)) >= first_kept[sources[order]]
        return values[is_kept], sources[is_kept]

    @np.errstate(all="ignore")
    def _intervals(self, level: float) -> Sequence[Interval]:
        if self._store.n:
            intervals = [analysis.interval(level) for analysis in self._analyses()]
        else:
            rest = level, self.spec.method
            intervals = [
                Interval(item.name, None, None, None, *rest, "insufficient", (self._emptiness(),))
                for item in self._statistics
            ]
        return intervals

    def _next_look(self) -> int:
        first = max(self.spec.min_n or 0, FIRST_LOOK + self._fixed_warmup)
        return look_after(self._n, first, self._decision.needed if self._decision else None)

    @np.errstate(all="ignore")
    def _look(self) -> Decision:
        if not self._store.n:
            return Decision("continue", self._n, None, self._emptiness())
        return decide(self.spec, self._n, self._analyses())

    def _emptiness(self) -> str:
        after = " after the warm-up" if self._fixed_warmup else ""
        return f"at least {LEAST_COUNT} observations are needed{after}"

    def _analyses(self) -> list[Analysis]:
        view = self._warmup().view if self.spec.warmup == "auto" else self._store.view()
        return [
            Analysis(self.spec, item, self._estimator(item, view), self._sources.names)
            for item in self._statistics
        ]

    def _estimator(self, statistic: Statistic, view: View) -> estimators.Estimator:
        if statistic.function is not None:
            if view.values is None:
                view = self._store.exact_view().without(self._dropped()[view.timeline.sources])
            return estimators.Function(view, statistic.function)
        if statistic.family in _PLAIN:
            return _PLAIN[statistic.family](view)
        return _WITH_ARGUMENT[statistic.family](view, statistic.argument)

    @np.errstate(all="ignore")
    def _warmup(self) -> "_Warmup":
        """Find the automatic warm-up, on the values themselves so that all statistics share it."""
        if self._automatic is None:
            view, dropped = self._store.view(), np.zeros(len(self._sources), np.int64)
            trace = estimators.Mean(view).trace()
            heads = Heads(trace).transient() if view.timeline.n >= LEAST_COUNT else None
            if heads is not None:
                dropped[view.timeline.sources] = heads
                view = view.without(heads)
            self._automatic = _Warmup(view, dropped)
        return self._automatic

    def _dropped(self) -> Ints:
        """Return what the automatic warm-up takes from each source."""
        if self.spec.warmup == "auto" and self._store.n:
            return self._warmup().dropped
        return np.zeros(len(self._sources), np.int64)

    def _all_dropped(self) -> Ints:
        return self._dropped() + np.minimum(self._seen[: len(self._sources)], self._fixed_warmup)

    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        names = self._sources.names
        details: dict[str, Any] = {"sources": len(names), "exact": self._store.is_exact}
        if self.spec.warmup:
            dropped = self._all_dropped().tolist()
            details["warmup"] = {
                "dropped": sum(dropped),
                "by_source": {
                    name: size for name, size in zip(names, dropped, strict=True) if size
                },
            }
        sizes = [
            f"{float(f'{size:.3g}'):,.0f}"
            + (f" ({item.name})" if len(self._statistics) > 1 else "")
            for item in intervals
            if (size := item.details.get("effective_size"))
        ]
        notes = [f"effective sample size: {', '.join(sizes)}"] if sizes else []
        return [*notes, self._warmup_note()] if self.spec.warmup and self._n else notes, details

    def _warmup_note(self) -> str:
        dropped = self._all_dropped()
        if not dropped.any():
            return "the automatic warm-up found no transient and dropped nothing"
        each = f", at most {dropped.max():,} from a source" if len(dropped) > 1 else ""
        return f"the warm-up dropped {dropped.sum():,} of {self._n:,} observations{each}"

    def _state(self) -> Snapshot:
        arrays = {"seen": self._seen[: len(self._sources)], **self._store.arrays()}
        return Snapshot({}, arrays, {"source_names": self._sources.array})

    def _load(self, state: Snapshot) -> None:
        self._sources = LabelIndex.of(state.logs["source_names"])
        seen = state.arrays["seen"]
        if seen.shape != (len(self._sources),) or seen.sum() != self._n or (seen < 0).any():
            raise ValueError("its sources do not match its count")
        self._seen[: len(seen)] = seen
        kept = int(np.maximum(0, self._seen - self._fixed_warmup).sum())
        self._store.load(kept, len(seen), state.arrays)


@dataclass(frozen=True)
class _Warmup:
    view: View
    dropped: Ints
