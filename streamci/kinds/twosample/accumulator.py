"""The accumulator of the two-sample kind."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator
from streamci.core.batch import Batch, Labels
from streamci.core.keywords import keywords_of
from streamci.core.kind import Remarks
from streamci.core.snapshot import Snapshot
from streamci.core.storage import LabelIndex
from streamci.core.validation import Refusal
from streamci.core.watching import unless_early
from streamci.goal import Evidence, Guard
from streamci.kinds.twosample.interval import two_sample_interval
from streamci.kinds.twosample.spec import MAX_VALUES, TwoSampleSpec
from streamci.kinds.twosample.store import Store
from streamci.labels import label_text
from streamci.notes import Note, note
from streamci.results.interval import Interval

# A stop needs a variance that in effect rests on this many values, and not on a few outliers.
_STOP_EFFECTIVE_COUNT = 20
_PLACES = ("first", "second")


class TwoSample(Accumulator[TwoSampleSpec]):
    """Combines two samples of independent values, such as the readings of two instruments.

    An observation is a ``value`` and the label of its ``sample``. The statistic is a mean that both
    samples share, the difference or ratio of their means, or any function of two arrays. The first
    sample is the one named first in ``samples``, or else the one that arrives first.

    For an A/B test use ``Arms``, and for values that depend on their predecessors ``Series``.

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
        respell = note("label-misspelt", known=f"a sample's ({both})")
        choose = note("third-sample", samples=both)
        return [
            Refusal(misspelt, explain, respell),
            Refusal(rows & ~misspelt, explain, "" if self.spec.samples else choose),
        ]

    def _is_sure(self, row: Mapping[str, Any]) -> bool:
        return label_text(row["sample"]) in self._labels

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
        order = ", ".join(f"{place} sample {name!r} (n = {n:,})" for place, name, n in places)
        notes = [note("sample-order", samples=order)] if order else []
        notes += self._labels.look_alikes("sample")
        details: dict[str, Any] = {"samples": summaries}
        if self._ignores_pairs:
            notes.append(note("pair-ignored"))
        if store.pairing:
            details["pairs"] = pairs = store.sizes[0]
            if not store.pairing.is_named:
                notes.append(note("paired-by-order"))
            elif alone := self._n - 2 * pairs:
                notes.append(note("pairs-incomplete", pairs=pairs, alone=alone, _limit=""))
        return notes + self._directions(), details

    def _directions(self) -> list[Note]:
        """Say which way round a difference or a ratio is, since arms has the opposite one."""
        ways, labels = {"difference": "minus", "ratio": "over"}, self._labels.names
        said = [
            f"{stat} is the mean of {labels[0]!r} {way} that of {labels[1]!r}"
            for stat, way in ways.items()
            if stat in self.spec.stats and len(labels) == 2
        ]
        return [note("sample-direction", meaning=", and ".join(said))] * bool(said)

    def _next_look(self) -> int:
        n = self._n
        regular = super()._next_look()
        if not (self._decision and self._decision.needed):
            return regular
        # A look reads many values, so skip those that cannot succeed. A width falls fastest
        # when it is all due to one outlier in the smaller sample, and then as 1/size.
        excess = min(2, math.sqrt(self._decision.needed / n))
        return max(regular, n + math.floor(min(self._store.counts) * (excess - 1)))

    def _evidence(self) -> Iterable[Evidence]:
        found = self._estimates(self.spec.level, stopping=True)
        reason = "the variance still rests on too few values to trust the width"
        guards = (
            Guard(self._n * _STOP_EFFECTIVE_COUNT / count, reason, holder=interval.name)
            for interval, count in found
            if count and self._goal.target(interval.name)
        )
        yield Evidence([interval for interval, _ in found], guards)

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
