"""The accumulator of the two-sample kind."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator, Remarks
from streamci.core.batch import Batch, Labels
from streamci.core.keywords import keywords_of
from streamci.core.snapshot import Snapshot
from streamci.core.storage import LabelIndex
from streamci.core.validation import Refusal
from streamci.core.watching import unless_early
from streamci.kinds.twosample.interval import two_sample_interval
from streamci.kinds.twosample.spec import MAX_VALUES, TwoSampleSpec
from streamci.kinds.twosample.store import Store
from streamci.results.interval import Decision, Interval
from streamci.stopping import Guard, judge

_STOP_EFFECTIVE_COUNT = 20
_PLACES = ("first", "second")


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
    state_version = 2
    screened = ("sample",)

    @keywords_of(TwoSampleSpec)
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    def _start(self) -> None:
        self._labels, self._store = LabelIndex(self.spec.samples or ()), Store(self.spec)
        self._ignores_pairs = False
        if self.spec.keeps_all:
            self.capacity = MAX_VALUES

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        labels = batch.labels("sample")
        rows = self._labels.beyond(labels, 2)
        if not rows.any():
            return ()
        arriving = (labels.names[code] for code in labels.used()[:2])
        known = LabelIndex(list(dict.fromkeys([*self._labels.names, *arriving]))[:2])
        both = "the samples are {!r} and {!r}".format(*known.names)
        alike = {
            code: known.resembling(labels.names[code]) for code in labels[rows].used().tolist()
        }

        def explain(row: int) -> str:
            code = int(labels.codes[row])
            hint = f", and it looks like {alike[code]!r}" if alike[code] else ""
            return f"sample {labels.names[code]!r} would be a third; {both}{hint}"

        misspelt = np.isin(labels.codes, [code for code, name in alike.items() if name])
        respell = f"a rejected label looks like a sample's ({both}): spell the labels the same"
        choose = f"rows with a third label were rejected ({both}): choose two with --samples A,B"
        return [
            Refusal(misspelt, explain, respell),
            Refusal(rows & ~misspelt, explain, "" if self.spec.samples else choose),
        ]

    def _absorb(self, batch: Batch) -> None:
        pairs = batch.labels("pair")
        if not (self.spec.paired or self._ignores_pairs):
            self._ignores_pairs = any(pairs.names[code] for code in pairs.used()[:2].tolist())
        self._store.add(self._labels.add(batch.labels("sample")), batch.numbers("value"), pairs)

    def _intervals(self, level: float) -> Sequence[Interval]:
        return [interval for interval, _ in self._estimates(level, stopping=False)]

    def _anytime_intervals(self, level: float) -> Sequence[Interval]:
        return [unless_early(item, self._n) for item in self._intervals(level)]

    def _estimates(self, level: float, stopping: bool) -> list[tuple[Interval, float | None]]:
        spec, labels = self.spec, self._labels.names
        return [
            two_sample_interval(spec, name, labels, self._store, level, self._random, stopping)
            for name in spec.named_stats
        ]

    @np.errstate(all="ignore")
    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        store, summaries = self._store, []
        for number, label in enumerate(self._labels.names):
            summary = {"label": label, "n": store.counts[number], "mean": None, "sd": None}
            if len(part := store.parts[-number]):
                sample = part.samples(unit := part.unit)[-number]
                summary["mean"] = sample.mean * unit
                summary["sd"] = math.sqrt(sample.variance) * unit if len(part) > 1 else None
            summaries.append(summary)
        places = zip(_PLACES, self._labels.names, store.counts, strict=False)
        note = ", ".join(f"{place} sample {name!r} (n = {n:,})" for place, name, n in places)
        notes = [note, *self._labels.look_alikes("sample")] if note else []
        details: dict[str, Any] = {"samples": summaries}
        if self._ignores_pairs:
            notes.append("the field pair is not used: --variance paired uses it")
        if store.pairing:
            details["pairs"] = pairs = store.sizes[0]
            if not store.pairing.is_named:
                notes.append("values pair by their order; the field pair would allow for gaps")
            elif alone := self._n - 2 * pairs:
                notes.append(f"{pairs:,} pairs are used, and {alone:,} values have no partner")
        return notes, details

    def _next_look(self) -> int:
        n = self._n
        regular = super()._next_look()
        if not (self._decision and self._decision.needed):
            return regular
        # A look reads many values, so skip those that cannot succeed. A width falls fastest
        # when it is all due to one outlier in the smaller sample, and then as 1/size.
        excess = min(2, math.sqrt(self._decision.needed / n))
        return max(regular, n + math.floor(min(self._store.counts) * (excess - 1)))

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
        state = self._store.state()
        state.meta["ignores_pairs"], state.logs["labels"] = self._ignores_pairs, self._labels.array
        return state

    def _load(self, state: Snapshot) -> None:
        self._labels = labels = LabelIndex.of(state.logs["labels"])
        self._ignores_pairs = bool(state.meta["ignores_pairs"])
        self._store.load(state, self._n)
        unnamed = any(self._store.counts[len(labels) :])
        if len(labels) > 2 or unnamed or self.spec.samples not in (None, tuple(labels.names)):
            raise ValueError("its samples do not match its labels")

    def _migrate(self, state: Snapshot, version: int) -> Snapshot:
        """Format 1 kept every value."""
        store = Store(self.spec)
        for number, place in enumerate(_PLACES):
            if size := len(values := state.logs[place]):
                store.add(np.full(size, number), values, Labels(np.zeros(size, np.int64), [""]))
        converted = store.state()
        converted.meta["ignores_pairs"], converted.logs["labels"] = False, state.logs["labels"]
        return converted
