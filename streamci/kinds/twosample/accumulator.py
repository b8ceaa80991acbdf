"""The accumulator of the two-sample kind."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator, Remarks
from streamci.core.batch import Batch
from streamci.core.keywords import keywords_of
from streamci.core.snapshot import Snapshot
from streamci.core.storage import LabelIndex, Log
from streamci.core.validation import Refusal
from streamci.kinds.twosample.interval import two_sample_interval
from streamci.kinds.twosample.sample import Sample, unit_for
from streamci.kinds.twosample.spec import MAX_VALUES, TwoSampleSpec
from streamci.results.interval import Decision, Interval
from streamci.stopping import Guard, judge

_STOP_EFFECTIVE_COUNT = 20
_LOGS = ("first", "second")


class TwoSample(Accumulator[TwoSampleSpec]):
    """A common mean, difference, ratio or any function of two samples of independent values.

    The first sample is the one whose label comes first in ``samples``, or else in the data.
    For values that depend on their predecessors, use ``Series``.

    >>> gravity = TwoSample(stats=["graybill-deal", "difference"])
    >>> gravity.update_many([78, 78, 78, 86, 87, 81, 73, 67, 75, 82, 83], sample="a")
    >>> gravity.update_many([84, 86, 85, 82, 77, 76, 80, 83, 81, 78, 78, 78], sample="b")
    >>> common = gravity.report()["graybill-deal"]
    >>> round(common.estimate, 5), round(common.details["standard_error"], 7)
    (80.26123, 0.8567086)

    Reference: Steland and Chang, "Jackknife variance estimation for general two-sample
    statistics and applications to common mean estimators under ordered variances".
    """

    spec_class = TwoSampleSpec
    capacity = MAX_VALUES
    screened = ("sample",)

    @keywords_of(TwoSampleSpec)
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    def _start(self) -> None:
        self._labels = LabelIndex(self.spec.samples or ())
        self._logs = [Log(np.float64) for _ in _LOGS]

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        labels = batch.labels("sample")
        rows = self._labels.beyond(labels, 2)
        if not rows.any():
            return ()
        arriving = (labels.names[code] for code in labels.used()[:2])
        first, second, *_ = dict.fromkeys([*self._labels.names, *arriving])

        def explain(row: int) -> str:
            third = labels.names[labels.codes[row]]
            reason = f"sample {third!r} would be a third; the samples are {first!r} and {second!r}"
            alike = LabelIndex([first, second]).resembling(third)
            return f"{reason}, and it looks like {alike!r}" if alike else reason

        return [Refusal(rows, explain)]

    def _absorb(self, batch: Batch) -> None:
        numbers, values = self._labels.add(batch.labels("sample")), batch.numbers("value")
        for number, log in enumerate(self._logs):
            log.extend(values[numbers == number])

    def _intervals(self, level: float) -> Sequence[Interval]:
        return [interval for interval, _ in self._estimates(level, stopping=False)]

    def _estimates(self, level: float, stopping: bool) -> list[tuple[Interval, float | None]]:
        spec, labels, values = self.spec, self._labels.names, [log.array for log in self._logs]
        return [
            two_sample_interval(spec, name, stat, labels, values, level, self._random, stopping)
            for name, stat in spec.named_stats.items()
        ]

    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        summaries = []
        for label, log in zip(self._labels.names, self._logs, strict=False):
            summary = {"label": label, "n": len(log), "mean": math.nan, "sd": math.nan}
            if len(log):
                sample = Sample.of(log.array, unit := unit_for(log.array))
                summary["mean"] = sample.mean * unit
                summary["sd"] = math.sqrt(sample.variance) * unit if len(log) > 1 else None
            summaries.append(summary)
        places = zip(_LOGS, self._labels.names, self._logs, strict=False)
        note = ", ".join(
            f"{place} sample {name!r} (n = {len(log):,})" for place, name, log in places
        )
        notes = [note, *self._labels.look_alikes("sample")] if note else []
        return notes, {"samples": summaries}

    def _next_look(self) -> int:
        n = self._n
        regular = super()._next_look()
        if not (self._decision and self._decision.needed):
            return regular
        # A look reads every value, so skip those that cannot succeed. A width falls fastest
        # when it is all due to one outlier in the smaller sample, and then as 1/size.
        excess = min(2, math.sqrt(self._decision.needed / n))
        return max(regular, n + math.floor(min(map(len, self._logs)) * (excess - 1)))

    def _look(self) -> Decision:
        n, spec = self._n, self.spec
        found = self._estimates(spec.level, stopping=True)
        reason = "the variance still rests on too few values to trust the width"
        guards = (
            Guard(n * _STOP_EFFECTIVE_COUNT / count, reason)
            for interval, count in found
            if count and spec.target(interval.name)
        )
        return judge(spec, n, [interval for interval, _ in found], guards=guards)

    def _state(self) -> Snapshot:
        logs = {name: log.array for name, log in zip(_LOGS, self._logs, strict=True)}
        return Snapshot(logs={"labels": self._labels.array, **logs})

    def _load(self, state: Snapshot) -> None:
        labels, samples = LabelIndex.of(state.logs["labels"]), [state.logs[name] for name in _LOGS]
        for values in samples:
            if values.dtype != np.float64 or values.ndim != 1 or not np.isfinite(values).all():
                raise ValueError("a sample is not a row of finite numbers")
        if sum(map(len, samples)) != self._n:
            raise ValueError("its values do not match its count")
        unnamed = any(map(len, samples[len(labels) :]))
        if len(labels) > 2 or unnamed or self.spec.samples not in (None, tuple(labels.names)):
            raise ValueError("its samples do not match its labels")
        self._labels, self._logs = labels, [Log.of(values) for values in samples]
