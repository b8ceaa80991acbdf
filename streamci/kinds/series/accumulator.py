"""The accumulator of the series kind."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamci.core.accumulator import Accumulator
from streamci.core.batch import Batch, Labels
from streamci.core.faults import doubted
from streamci.core.keywords import keywords_of
from streamci.core.kind import FIRST_LOOK, Remarks
from streamci.core.posterior import read_posterior
from streamci.core.snapshot import Snapshot
from streamci.core.validation import Refusal
from streamci.goal import Evidence
from streamci.kinds.series.analyses import Analyses
from streamci.kinds.series.checks.interleaving import number_of_turns
from streamci.kinds.series.checks.repeats import repeating_sources
from streamci.kinds.series.inference.intervals import intervals, outlines
from streamci.kinds.series.inference.rule import Rule, look_after
from streamci.kinds.series.intake import Intake
from streamci.kinds.series.limits import MAX_FUNCTION_VALUES, MAX_QUANTILE_VALUES, MAX_SOURCES
from streamci.kinds.series.ordering import ordered
from streamci.kinds.series.spec import SeriesSpec
from streamci.kinds.series.state.migration import from_version_1
from streamci.kinds.series.state.retention import Tail
from streamci.kinds.series.state.store import Store
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats
from streamci.results.interval import Interval
from streamci.results.paths import short_label
from streamci.results.trace import Trace

_FEWEST_HINTED, _TOO_SHORT = 5, {"too-few", "correlation-unknown"}
_NOTED_WIDENING = 1.3


class Series(Accumulator[SeriesSpec]):
    """Confidence intervals from one long run whose values depend on each other.

    Use it for the output of a simulation or an MCMC sampler, such as successive waits in a queue.
    The run must be stationary, which means that its distribution does not change with time. The
    standard error comes from how much the statistic differs between long stretches ("batches").

    An observation is a ``value``, or a row with several ``variables``. If several replications or
    chains share a stream, give each row its ``source``. An item of ``stats`` is the name of a
    built-in statistic, or any function of an array. Only a function needs all values to be kept.

    >>> rng = np.random.default_rng(1)
    >>> series = Series(stats=["mean", "quantile:0.9"], half_width=0.05)
    >>> series.update_many(rng.normal(5, 1, 10_000))
    >>> interval = series.report()["mean"]
    >>> interval.low < 5 < interval.high, interval.status, series.decision.action
    (True, 'ok', 'stop')

    A table goes in as a matrix, a data frame, or a keyword for each variable:

    >>> chains = Series(variables=["mu", "tau"], ess=1000)
    >>> chains.update(mu=0.3, tau=1.2, source=0)
    >>> chains.update_many(rng.normal(size=(4000, 2)), source=np.arange(4000) % 4)
    >>> round(chains.report()["mean(mu)"].details["rhat"], 2)
    1.0

    Reference: Su et al., Overlapping Batch Confidence Intervals on Statistical Functionals.
    """

    spec_class = SeriesSpec
    state_version = 2

    @keywords_of(SeriesSpec)
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    def update_many(self, /, value: Any = None, **fields: Any) -> None:
        """Add many rows: a matrix, a data frame, a keyword for each field, or a posterior.

        A posterior is an arviz or xarray object with the dimensions ``chain`` and ``draw``, or a
        mapping of arrays whose first two axes are those. Each chain becomes a source, and
        ``choose`` says which of its variables are used. Divergent transitions, in ``sample_stats``
        or under the key ``diverging``, make the result unreliable unless they are very few.
        """
        if posterior := read_posterior(value, takes_arrays=True):
            chosen = [posterior.columns[name] for name in self.choose(list(posterior.columns))]
            value = replace(posterior, columns=dict(zip(self.spec.columns, chosen, strict=True)))
        super().update_many(value, **fields)

    def choose(self, offered: Sequence[str]) -> list[str]:
        """Given the names that a sampler offers, return those that this series takes, in order.

        A series that has no data and was given no ``variables`` takes them all. The name of an
        array, such as ``theta``, stands for its elements ``theta[0]``, ``theta[1]`` and so on.
        """
        if not (self.n or self.rejected):
            self._declare(self.spec.with_offered(offered))
        return self.spec.among(offered)

    def _start(self) -> None:
        spec = self.spec
        self._requests, self._is_table = spec.requests, spec.is_table
        self._intake = Intake(spec, self._fields[0].takes_infinity)
        self._retention = spec.retention
        self._store = Store(self._retention)
        self._turns_found = 0, 0
        self._trusted = 0
        """So many of the first sources may repeat each other, since ``trust`` has said so."""
        if self._retention.keeps_all_values:
            self.capacity = MAX_FUNCTION_VALUES // self._retention.width
        elif any(isinstance(need, Tail) for need in self._retention.needs):
            self.capacity = MAX_QUANTILE_VALUES

    def _validate(self, size: int, columns: Mapping[str, Any]) -> tuple[Batch, list[Refusal]]:
        batch, refusals = super()._validate(size, columns)
        return self._intake.with_turns(batch), refusals

    def _screen(self, batch: Batch) -> Iterable[Refusal]:
        return self._intake.screen(batch) if self._intake.needs_screen(batch) else ()

    def _is_sure(self, row: Mapping[str, Any]) -> bool:
        return self._intake.is_sure(row)

    def _absorb(self, batch: Batch) -> None:
        self._store.add(self._intake.take(batch))

    def _sources(self, batch: Batch) -> Labels:
        return self._intake.sources_of(batch)

    def _source_names(self) -> Sequence[str]:
        return self._intake.source_names

    def _remove(self, source: str) -> None:
        if source in (names := self._intake.source_names):
            self._n -= self._intake.lanes.forget(number := names.index(source))
            self._cut(np.where(np.arange(MAX_SOURCES) == number, np.inf, 0))

    def _check_change(self, spec: SeriesSpec) -> None:
        if self._intake.infinite.any() and not spec.fields[0].takes_infinity:
            raise spec.cannot_change(
                "stats", "infinite values have counted, as only a quantile can"
            )

    def _take_options(self, spec: SeriesSpec) -> None:
        if (more := _fixed(spec.warmup) - self._intake.warmup) > 0:
            self._intake.lanes.raise_warmup(_fixed(spec.warmup))
            self._cut(np.full(MAX_SOURCES, float(more)))
        elif time := spec.warmup_time - self.spec.warmup_time:
            self._cut(np.full(MAX_SOURCES, time), by_weight=True)
        self._store.narrow(spec.retention)
        super()._take_options(spec)

    @np.errstate(all="ignore")
    def _cut(self, amounts: Floats, by_weight: bool = False) -> None:
        self._store.cut(amounts, by_weight)
        self._turns_found, infinite = (0, 0), self._intake.infinite
        if not self._store.n:
            self._store, infinite[:] = Store(self._retention), 0
        elif infinite.any():
            before, infinite[:] = infinite.copy(), 0
            for panel in self._store.panels()[1]:
                is_finite = np.isfinite(panel.powers[0]).all(axis=1)
                infinite[panel.columns] = np.minimum(before[panel.columns], ~is_finite)
        for level in self._store.coarse_levels()[:1]:
            self.distrust(note("summary-coarse", level=level))

    @property
    def doubts(self) -> Sequence[str]:
        """The notes on faults in the input that make the intervals unreliable, until ``trust``."""
        return [*super().doubts, *self._repeats(self._analyses())]

    def _trust(self) -> None:
        self._trusted = len(self._intake.source_names)
        super()._trust()

    @np.errstate(all="ignore")
    def _repeats(self, analyses: Analyses) -> list[Note]:
        found, names = repeating_sources(analyses.panels), self._intake.source_names
        copies = sorted(copy for copy in found if max(copy, found[copy]) >= self._trusted)
        if not copies:
            return []
        others = f", and {len(copies) - 1:,} more repeat another too" * (len(copies) > 1)
        source, earlier = (short_label(names[at], names) for at in (copies[0], found[copies[0]]))
        text = note("sources-repeat", source=source, earlier=earlier, _others=others)
        return [text.blaming(*(names[copy] for copy in copies))]

    def _checked(self, intervals: Sequence[Interval], analyses: Analyses) -> Sequence[Interval]:
        return doubted(intervals, self._repeats(analyses))

    def _without_data(self, analyses: Analyses, level: float) -> list[Interval]:
        """Leave out the variables of a long table that only dropped sources have given."""
        empty, intake = analyses.without_data(level), self._intake
        if not (empty and self._dropped and self.spec.by):
            return empty
        rows = intake.lanes.seen.reshape(-1, MAX_SOURCES).sum(axis=1)
        gone = {name for at, name in enumerate(intake.variables.names) if not rows[at]}
        gone -= set(self.spec.columns)
        return [x for x in analyses.with_variables(empty) if x.details["variable"] not in gone]

    def _analyses(self, spec: SeriesSpec | None = None) -> Analyses:
        return Analyses(
            spec or self.spec,
            self._requests,
            self._is_table,
            self._intake,
            self._store,
            self._turns,
        )

    def _turns(self) -> int:
        # It costs a third of a report, so it is judged anew only as the count grows by some 4%.
        # Once the values are summarised, those that show it no longer change.
        now = min(self._store.n, self._retention.exact_rows)
        now -= now % (1 << max(0, now.bit_length() - 5))
        if self._turns_found[0] != now:
            turns = number_of_turns(self._store.recent(now)) * (self.spec.interleaved or 1)
            self._turns_found = now, turns
        return self._turns_found[1]

    @np.errstate(all="ignore")
    def _intervals(self, level: float) -> Sequence[Interval]:
        analyses = self._analyses()
        found = [one for analysis in analyses for one in intervals(analysis, level)]
        found = ordered([*found, *self._without_data(analyses, level)], analyses.names, self.spec)
        return self._checked(analyses.with_variables(found), analyses)

    def _anytime_intervals(self, level: float) -> Sequence[Interval]:
        return self._intervals(level)

    def _next_look(self) -> int:
        first = max(self._goal.min_n or 0, FIRST_LOOK + self._intake.warmup)
        return look_after(self._n, first, self._decision.needed if self._decision else None)

    def _evidence(self) -> Iterable[Evidence]:
        with np.errstate(all="ignore"):
            analyses = self._analyses()
            empty = self._without_data(analyses, self.spec.level)
            rule = Rule(self.spec, self._goal, list(analyses), empty, analyses.optional())
            rough = rule.rough(self._n)
        yield rough
        with np.errstate(all="ignore"):
            holder = self._decision.holder if self._decision else None
            final = ordered(rule.final_intervals(holder), analyses.names, self.spec)
        yield replace(rough, intervals=self._checked(analyses.with_variables(final), analyses))

    def _claim_evidence(self, level: float) -> Iterable[Evidence]:
        spec = self.spec.for_claims(level)
        analyses, names = self._analyses(spec), [claim.name for claim in spec.claims]
        claimed = [
            item
            for item in analyses
            if any(spec.stands_for(name, own) for name in names for own in item.names)
        ]
        for read in outlines, intervals:
            found = [one for item in claimed for one in read(item, level)]
            found += self._without_data(analyses, level)
            yield Evidence(self._checked(found, analyses) if read is intervals else found)

    @np.errstate(all="ignore")
    def _remarks(self, intervals: Sequence[Interval]) -> Remarks:
        spec, intake, notes = self.spec, self._intake, []
        details: dict[str, Any] = {
            "sources": sum(name not in self._dropped for name in intake.source_names),
            "exact": self._store.is_exact,
        }
        if self._is_table:
            details["variables"] = len(intake.variables)
            notes += self._gap_notes(intervals)
        elif sizes := [
            _size(item, len(intervals)) for item in intervals if item.details.get("effective_size")
        ]:
            notes.append(note("effective-size", sizes=", ".join(sizes)))
        widest = max(intervals, key=lambda item: item.details.get("widening", 1), default=None)
        if widest and (factor := widest.details.get("widening", 1)) > _NOTED_WIDENING:
            hurst = widest.details["hurst"]
            notes.append(note("long-memory", interval=widest.name, factor=factor, hurst=hurst))
        if spec.joint and len(intervals) > 1:
            notes.append(note("joint-level", count=len(intervals)))
        notes += [note("few-rows")] if self._may_be_runs(intervals, details["sources"]) else []
        notes += intake.sources.look_alikes("source")
        notes += intake.variables.look_alikes(spec.by) if spec.by else []
        if spec.warmup_time:
            notes.append(note("warmup-time-dropped", time=spec.warmup_time))
        if spec.warmup:
            names = intake.source_names
            dropped = intake.lanes.warmup_by_source()[: len(names)]
            if not spec.weighted and (kept := self._store.lengths()) is not None:
                dropped = (intake.lanes.by_source() - kept)[: len(names)]
            dropped = self._analyses().dropped if spec.warmup == "auto" else dropped
            by_source = {name: n for name, n in zip(names, dropped.tolist(), strict=True) if n}
            details["warmup"] = {"dropped": sum(by_source.values()), "by_source": by_source}
            notes += [self._warmup_note(list(by_source.values()), len(names))] if self._n else []
        return notes, details

    @np.errstate(all="ignore")
    def _traces(self, names: Sequence[str]) -> Mapping[str, Trace]:
        return self._analyses().traces(names)

    def _may_be_runs(self, intervals: Sequence[Interval], sources: int) -> bool:
        """Whether there are too few values for a series, and they might be independent results."""
        spec = self.spec
        if self._n < _FEWEST_HINTED or 1 < sources < self._n or self._distrust:
            return False
        is_short = any(_TOO_SHORT.intersection(item.codes) for item in intervals)
        needs_series = spec.weighted or spec.by or spec.warmup or spec.ess or spec.interleaved
        return is_short and not needs_series and tuple(spec.stats) in {("mean",), ("median",)}

    def _gap_notes(self, intervals: Sequence[Interval]) -> list[Note]:
        counts = {x.name: x.details["n"] for x in intervals if "standard_error" in x.details}
        if self.spec.by or self.spec.warmup == "auto":
            return []
        short = [name for name, count in counts.items() if count < self._store.n]
        if not short:
            return []
        worst = min(short, key=counts.__getitem__)
        more = f", and {len(short) - 1:,} more intervals lack some" if len(short) > 1 else ""
        facts = {"interval": worst, "count": counts[worst], "rows": self._store.n}
        return [note("cells-missing", **facts, _more=more)]

    def _warmup_note(self, dropped: list[int], sources: int) -> Note:
        if not dropped:
            return note("warmup-not-needed")
        each = f", at most {max(dropped):,} from a source" if sources > 1 else ""
        return note("warmup-dropped", count=sum(dropped), total=self._n, _each=each)

    def _state(self) -> Snapshot:
        state = self._intake.state()
        meta = {**state.meta, "kept": self._store.n, "trusted": self._trusted}
        return Snapshot(meta, state.arrays | self._store.arrays(), state.logs)

    def _load(self, state: Snapshot) -> None:
        intake, kept = self._intake, state.meta["kept"]
        intake.load(state, self._n)
        self._trusted = int(state.meta.get("trusted", 0))
        if type(kept) is not int or not 0 <= kept <= self._n:
            raise ValueError("its rows do not match its count")
        self._store.load(state.arrays, kept, len(intake.source_names), len(intake.variables))

    def _migrate(self, state: Snapshot, version: int) -> Snapshot:
        return from_version_1(state, self._retention, self._intake.warmup)


def _fixed(warmup: int | str) -> int:
    return 0 if isinstance(warmup, str) else warmup


def _size(interval: Interval, count: int) -> str:
    rounded = float(f"{interval.details['effective_size']:.3g}")
    return f"{rounded:,.0f}" + (f" ({interval.name})" if count > 1 else "")
