"""What every kind offers to its users, built on the few methods that a kind supplies."""

import copy
import inspect
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple, replace
from difflib import get_close_matches
from itertools import chain
from typing import Any, Self, cast

import numpy as np

from streamci.core.admission import Doubt, admit
from streamci.core.batch import Batch
from streamci.core.buffer import BUFFER_ROWS, Buffer
from streamci.core.changes import Change, as_json, change_at, notes_on
from streamci.core.columns import (
    are_mappings,
    as_row,
    gather_columns,
    listed,
    named_cells,
    slice_columns,
)
from streamci.core.defining import Definer
from streamci.core.divergences import Divergences
from streamci.core.faults import Faults, doubted
from streamci.core.kind import NEVER, Kind, S
from streamci.core.posterior import read_posterior
from streamci.core.snapshot import Snapshot, check_version, reading
from streamci.core.validation import Refusal, describe_row, is_plain, validate
from streamci.core.verdicts import judge_claims, look_after, with_targets
from streamci.core.wrapping import class_for
from streamci.errors import InputError
from streamci.goal import Evidence
from streamci.grid import Scenario
from streamci.labels import label_text
from streamci.limits import KEPT_REJECTIONS
from streamci.registry import load_spec
from streamci.results.formatting import listing, nearest
from streamci.results.interval import ClaimResult, Decision, Interval, Rejection, check_level, plain
from streamci.results.report import Report
from streamci.results.trace import Trace
from streamci.stopping import contradictions, refutation, with_unseen_note

_SLICE_NUMBERS = 1 << 20
_SCENARIOS = "streamci.scenarios.accumulator:Scenarios"

_PLAIN = 2.0**63
_TAKEN_AS_GIVEN = (type(None), float, int, list, np.ndarray, np.generic, Mapping)
"""The usual types of a row, which need no search for named cells."""


class Accumulator(Kind[S]):
    """The base class of ``Series``, ``Sequential``, ``Arms`` and the other kinds of analysis.

    An accumulator takes observations as they arrive, and at any time gives confidence intervals
    and a decision on whether to stop. It runs in your own process and needs no server.

    >>> from streamci import Sequential
    >>> rng = np.random.default_rng(1)
    >>> runs = Sequential(half_width=0.5)
    >>> while not runs.should_stop():
    ...     runs.update(rng.normal(10, 2))
    >>> interval = runs.decision.intervals[0]
    >>> interval.low < 10 < interval.high
    True

    The result depends only on the observations and their order. It is the same whether they come
    one at a time or in arrays, and however often you ask for a report.

    A bad observation raises no error. It is counted in ``rejected``, and the latest 100 are kept
    in ``rejections`` with their reasons. Do not share an accumulator between threads.
    """

    _keeper: Callable[[Sequence[tuple[int, str]], Mapping[str, Any]], None] | None = None
    """A wrapper sets this to get the rejections in place of ``_keep``."""

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls) and cls.__doc__ and cls.__init__.__doc__:
            cls.__doc__ = f"{inspect.cleandoc(cls.__doc__)}\n\n{cls.__init__.__doc__}"

    def __init__(self, **options: Any) -> None:
        self.rejected = 0
        self.rejections: deque[Rejection] = deque(maxlen=KEPT_REJECTIONS)
        self._n = 0
        self._faults = Faults()
        self._changes: list[Change] = []
        self._dropped: dict[str, int] = {}
        """The sources that were dropped, each with the number of rows that it had given."""
        self._divergences = Divergences()
        self._decision: Decision | None = None
        self._look_at = NEVER
        self._observer: Callable[[], int] | None = None
        self._observe_at = NEVER
        self._declare(cast(S, self.spec_class.parse(options)))

    def _declare(self, spec: S) -> None:
        """Take ``spec`` as the options, while there are no observations."""
        spec.check_new()
        wanted = class_for(type(self), _SCENARIOS if spec.each else spec.wrapper)
        # Setting the class, even to itself, makes Python look up every attribute more slowly.
        if wanted is not type(self):
            self.__class__ = wanted
        self.spec, self._goal = spec, spec.to_goal()
        self._expect_rows()
        self._start()
        self._open_decision()

    def _expect_rows(self) -> None:
        spec = self.spec
        self._fields, self._inputs = spec.row_fields, spec.input_fields
        self._definer = Definer(spec.definitions) if spec.define else None
        self._names = dict.fromkeys(name for f in self._inputs for name in f.keys)
        widths = (len(field.parts) for field in self._fields if field.type != "label")
        self._slice_rows = _SLICE_NUMBERS // max([1, len(spec.define), *widths])
        self._buffer = Buffer(any(field.is_binary for field in self._fields))

    @property
    def n(self) -> int:
        """The number of observations counted so far, without the rejected ones."""
        return self._n + len(self._buffer.rows)

    @property
    def next_look(self) -> int | None:
        """The count at which the decision is next made, or None if it is final or there is none."""
        return None if self._look_at == NEVER else self._look_at

    @property
    def decision(self) -> Decision | None:
        """The ``Decision`` on whether to stop, or None if no target, claim or limit was set.

        It is cheap enough to read after every observation.
        """
        last = self._decision
        if last is None or last.action != "continue":
            return last
        needed = last.needed and max(last.needed, self.next_look or 0)
        return Decision("continue", self.n, needed, last.reason, (), last.holder, last.claims)

    def should_stop(self, at: Mapping[str, Any] | None = None) -> bool:
        """Return True once the decision is final, so that no more data are needed.

        That is when the target is met, a claim is decided, or a limit such as ``max_n`` is reached.
        ``decision.action`` tells whether it was a limit.

        Parameters
        ----------
        at
            If the accumulator was made with ``each``, the one scenario to ask about, as in
            ``at={"nurses": 3}``. By default the answer is for all of them.
        """
        if at is not None:
            self.spec.grid.find(at)
        return self._decision is not None and self._decision.final

    def scenario(self, at: Mapping[str, Any]) -> "Accumulator[Any]":
        """Return the accumulator of one scenario, if this one was made with ``each``.

        Read its report or its decision, but do not add observations to it.

        Parameters
        ----------
        at
            The scenario's labels, as in ``{"nurses": 3}``.
        """
        raise InputError("at names a scenario, but the stream was made without each")

    @property
    def ended_scenarios(self) -> list[Scenario]:
        """With ``each``, the labels of the scenarios whose decision is final."""
        return []

    @property
    def refusal(self) -> str | None:
        """Why the input as a whole does not fit the options, so that reading on is in vain."""
        return None

    def update(self, /, value: Any = None, **fields: Any) -> None:
        """Add one observation, as in ``update(3.2)`` or ``update(3.2, arm="new")``.

        Parameters
        ----------
        value
            The observed number, or a whole row as a mapping from the names of fields to their
            values. A named tuple, a dataclass and a data frame's row count as mappings. Keys that
            name no field are ignored. If the kind takes ``variables`` and none were named, the keys
            of the first mapping that hold numbers become the variables.
        fields
            The observation's other fields, such as ``source`` or ``arm``.
        """
        buffer = self._buffer
        is_bare = not fields and isinstance(value, float) and -_PLAIN < value < _PLAIN
        if (
            is_bare
            and len(buffer.rows) < buffer.spare
            and (not buffer.is_binary or value in (0, 1))
        ):
            buffer.rows.append(value)
        elif isinstance(value := self._by_name(value), Mapping):
            self._update_row(self._own_fields([value], fields)[0] | fields)
        else:
            self._update_row(fields if value is None else {**fields, "value": value})

    def update_many(self, /, value: Any = None, **fields: Any) -> None:
        """Add many observations, with the same result as ``update`` for each, but faster.

        Parameters
        ----------
        value
            The observed numbers, as an array, a list, or a pandas or polars column. It may also be
            a whole table: a mapping or data frame whose columns are named like the fields, a list
            of rows that are mappings as for ``update``, or a matrix with a column for each of the
            ``variables``.
        fields
            A column for each other field. A single value, as in ``arm="new"``, stands for every
            row.
        """
        value = listed(value)
        if isinstance(value, list) and value and self._by_name(value[0]) is not value[0]:
            value = list(map(self._by_name, value))
        if are_mappings(value):
            rows = self._own_fields(value, fields)
            self._check_names(fields)
            self.ingest(*gather_columns(rows, fields))
            return
        posterior = read_posterior(value, takes_arrays=not fields)
        if hasattr(value, "columns") and not posterior:
            value = {name: value[name] for name in value.columns if str(name) in self._names}
            if not value and not fields:
                names = ", ".join(list(self._names)[:8])
                raise self._wrong_fields(
                    f"the data frame has no column of this stream; name them {names}"
                )
        size, columns = gather_columns(posterior or value, fields)
        self._check_names(columns)
        for field in self._inputs:
            if field.required and columns.keys().isdisjoint(field.keys):
                raise self._wrong_fields(f"the {self.spec.kind} kind needs the field {field.name}")
        flags = posterior.divergent if posterior else ()
        self._divergences.pass_on(flags, size, columns, self.ingest, self.distrust)

    def ingest(self, size: int, columns: Mapping[str, Any]) -> None:
        """Add ``size`` rows from a queue or a file. A missing field rejects them, with no error."""
        self._flush()
        self._ingest(size, columns)

    def finish(self, *, withdraw: bool = False, at: Mapping[str, Any] | None = None) -> None:
        """Say that the input so far is complete, and check whether to stop.

        With ``unit``, this says that every unit so far has given all its rows. Call it at the end
        of the input, or after each replication that is one unit. More rows may follow. Without
        ``unit``, it only checks the undecided claims against the latest rows.

        With ``each``, it also says that no other scenario is to come. If you did not list the
        scenarios' labels, the whole cannot stop before that.

        Parameters
        ----------
        withdraw
            Pass True only if nobody has seen the decision yet. A stop is then taken back if a fault
            has come to light since, and made again if its units have had more rows.
        at
            Finish only the units of this scenario, as in ``at={"nurses": 3}``.
        """
        if at is not None:
            self.spec.grid.find(at)
        self._flush()
        self._finish(withdraw)
        if withdraw:
            self.withdraw()

    def _finish(self, withdraw: bool) -> None:
        is_open = self._goal.has_claims and not self._goal.has_precision and self.next_look
        if is_open and self._n >= look_after(0, self._goal.min_n):
            self._decide()

    def withdraw(self) -> None:
        """Take back a decision that a fault in the input, or the rows since, have discredited.

        Do so only while nobody has seen the decision, as when catching up with a file.
        """
        self._flush()
        last, level = self._decision, self.spec.level
        if not (last and self._goal.is_judged):
            return
        live = self._current(level) if last.action == "stop" else ()
        if not (cause := self._distrust[0] if self._distrust else refutation(last, live)):
            return
        if last.action == "exhausted":
            doubted = (replace(item, status="unreliable") for item in last.intervals)
            self._decision = replace(last, intervals=tuple(doubted))
            return
        self._decision = replace(last.put_off(cause), n=self.n)
        if self.n >= self._goal.limit(self._most_counted)[0]:
            self._decision = replace(
                self._decision, action="exhausted", intervals=self._doubted(live)
            )
        elif last.final:
            self._plan_look()

    def set(self, **options: Any) -> None:
        """Change options and keep the data, as in ``set(relative=0.01, max_n=None)``.

        You can change targets, claims, the confidence level and the limits, and other options that
        need no data beyond what was kept, such as a higher ``warmup``. Any other change raises
        ``InputError`` and changes nothing.

        A final decision is reopened and made again at once. So a tighter target lets the run go on,
        and a looser one may stop it.
        """
        self._flush()
        old, has_data = self.spec, bool(self._rows_given)
        spec = old.changed(options, has_data)
        if not (new := old.differences(spec)):
            return
        previous = as_json(spec.differences(old))
        change = change_at(self.n, self.decision, options=as_json(new), previous=previous)
        if has_data:
            self._check_change(spec)
        self._change_to(spec)
        self._changes.append(change)

    def drop_source(self, source: str | int) -> None:
        """Take out all the rows of one source, such as a stuck chain, and reject its later rows.

        The intervals are then as if it had never sent any, and the decision is made again. The
        report keeps saying that it was dropped.

        Parameters
        ----------
        source
            The label of the source, or with ``unit`` of a unit. An unknown one raises
            ``InputError``.
        """
        self._flush()
        self.spec.check_has_sources()
        label, rows = label_text(source), self._n
        if label in self._dropped:
            return
        before = self.n, self.decision
        if not self._drop(label):
            names = [repr(name) for name in self._source_names() if name not in self._dropped]
            hint = nearest(repr(label), names) if names else "check the spelling"
            raise InputError(f"no {self.spec.source_field} {label!r:.80} has sent rows; {hint}")
        self._dropped[label] = rows - self._n
        self._changes.append(change_at(*before, drop_source=label, rows=rows - self._n))

    def trust(self) -> None:
        """Withdraw the warnings in ``doubts``, once you have checked that they are harmless.

        The decision is then made again. A warning about what the counted values show by themselves,
        such as a drift, stays. A later fault in the input raises a new warning.
        """
        if doubts := list(map(str, self.doubts)):
            self._changes.append(change_at(self.n, self.decision, trust=doubts))
            self._trust()

    def _change_to(self, spec: S) -> None:
        if not self._rows_given:
            self._declare(spec)
            return
        self._take_options(spec)
        self._expect_rows()
        self._reopen()

    def _drop(self, source: str) -> bool:
        """Take out a source, and return whether it had sent anything."""
        rows = self._n
        self._remove(source)
        if found := self._faults.forget(source) or self._n < rows:
            self._reopen()
        return found

    def _trust(self) -> None:
        self._faults, self._divergences = Faults(), Divergences()
        self._reopen()

    def _reopen(self) -> None:
        spec = self.spec
        # An early look could be too hasty, but one that was already made has to be made again.
        is_due = self._n >= min(self._earliest_look, spec.max_n or NEVER, self.capacity)
        is_due |= self._decision is not None and self._decision.final
        is_due |= bool(spec.require) and not spec.has_precision
        self._open_decision()
        if is_due and self._decision and self._n:
            self._decide()

    def has_field(self, name: str) -> bool:
        """Whether an observation may give ``name``."""
        return name in self._names

    def reject(self, observation: str, reason: str, count: int = 1) -> None:
        """Count observations that could not even be decoded."""
        self._flush()
        self.rejected += count
        self.rejections.append(Rejection(observation, reason))

    def distrust(self, note: str) -> None:
        """Record a fault in the input. From now on no interval is ``ok``, and no stop is made."""
        self._flush()
        self._faults.add(note)

    @property
    def doubts(self) -> Sequence[str]:
        """The notes on faults in the input, such as rejected rows that may bias the result.

        While there are any, no interval is ``ok`` and there is no stop. ``trust`` withdraws them.
        """
        self._flush()
        return self._distrust

    @property
    def _distrust(self) -> list[str]:
        return self._faults.doubts(self._n)

    def report(self, level: float | None = None) -> Report:
        """Return a ``Report`` with the current intervals, their notes and the decision.

        Parameters
        ----------
        level
            The confidence level of this report's intervals, such as 0.99. By default it is the
            accumulator's own, which the decision uses in any case.
        """
        level = self.spec.level if level is None else level
        check_level(level)
        self._flush()
        intervals = self._doubted(self._current(level))
        notes, details = self._remarks(intervals)
        if self._decision and (self._decision.verdict or "best" in details):
            notes = with_unseen_note(notes, self._decision, self.spec.level)
        notes = [*contradictions(self._decision, intervals, self.spec), *notes]
        return self._report(intervals, [*notes, *self._faults.remarks(self._n)], plain(details))

    def _report(
        self, intervals: tuple[Interval, ...], notes: Sequence[str], details: dict[str, Any]
    ) -> Report:
        return Report(
            stream=None,
            kind=self.spec.kind,
            n=self.n,
            rejected=self.rejected,
            intervals=intervals,
            decision=self.decision,
            notes=(*notes, *notes_on(self._changes)),
            details=details | ({"changes": plain(self._changes)} if self._changes else {}),
        )

    def traces(self, names: Sequence[str]) -> Mapping[str, Trace]:
        """Return the data for a plot of how the values moved over the run, such as a trace plot.

        Each trace has a line for each source, with the means of successive blocks of its values.
        Only ``Series`` keeps traces.

        Parameters
        ----------
        names
            The names of the intervals whose data you want, as in ``["mean"]``.
        """
        self._flush()
        return self._traces(names)

    def observe(self, at: int, observer: Callable[[], int]) -> None:
        """Have a function called at sample sizes of your choice, as for recording the progress.

        The call comes at exactly that size, even in the middle of an ``update_many``. There is also
        a call when the decision becomes final.

        Parameters
        ----------
        at
            The sample size of the first call.
        observer
            A function of no arguments. It may ask for a report, and returns the sample size at
            which to call it next.
        """
        self._flush()
        self._observer, self._observe_at = observer, max(at, self._n + 1)

    def snapshot(self, *, shared: bool = False) -> Snapshot:
        """Return a ``Snapshot`` of the whole state, from which ``restore`` can continue later.

        An accumulator that holds a Python function, as one of its ``stats``, cannot be saved.

        >>> from streamci import Series
        >>> series = Series()
        >>> series.update_many([4.1, 3.9, 4.4])
        >>> saved = series.snapshot().to_bytes()
        >>> Series.restore(saved).n
        3

        Parameters
        ----------
        shared
            Copy nothing, to save memory. The snapshot is then valid only until the next call to the
            accumulator.
        """
        self._flush()
        state = self._state()
        meta = {
            "spec": self.spec.to_dict(),
            "n": self._n,
            "rejected": self.rejected,
            "rejections": [list(astuple(rejection)) for rejection in self.rejections],
            "decision": self._decision and self._decision.to_dict(),
            "look_at": self._look_at,
            **self._faults.state(),
            "changes": list(self._changes),
            "dropped": dict(self._dropped),
            "divergences": list(astuple(self._divergences)),
            "state_version": self.state_version,
            "state": state.meta if shared else copy.deepcopy(state.meta),
        }
        return Snapshot(meta, _arrays(state, shared), dict(state.logs))

    @classmethod
    def restore(cls, snapshot: Snapshot | bytes, *, shared: bool = False) -> Self:
        """Return an accumulator that continues from where a snapshot was taken.

        This is a class method. ``Accumulator.restore`` takes a snapshot of any kind.

        Parameters
        ----------
        snapshot
            A ``Snapshot``, or the result of its ``to_bytes``.
        shared
            Copy nothing, to save memory. The accumulator then takes over the snapshot's arrays and
            goes on to change them.
        """
        if not isinstance(snapshot, Snapshot):
            snapshot = Snapshot.from_bytes(snapshot)
        meta = snapshot.meta
        own = getattr(cls, "spec_class", None)
        spec = load_spec(meta.get("spec"), own)
        self = cls(**dict(spec)) if type(spec) is own else spec.build()
        if not isinstance(self, cls):
            raise InputError(f"the snapshot is of a {type(self).__name__}, not a {cls.__name__}")
        with reading("snapshot"):
            check_version(f"{spec.kind} state", meta["state_version"], self.state_version)
            self._n, self.rejected = int(meta["n"]), int(meta["rejected"])
            self.rejections.extend(Rejection(*item) for item in meta["rejections"])
            self._decision = meta["decision"] and Decision.from_dict(meta["decision"])
            self._look_at = int(meta["look_at"])
            self._faults.load(meta)
            self._changes, self._dropped = [*meta.get("changes", ())], {**meta.get("dropped", {})}
            self._divergences = Divergences(*map(int, meta.get("divergences", ())))
            if not 0 <= self._n < self._look_at:
                raise ValueError("its counts contradict each other")
            state = Snapshot(copy.deepcopy(meta["state"]), _arrays(snapshot, shared), snapshot.logs)
            if meta["state_version"] < self.state_version:
                state = self._migrate(state, meta["state_version"])
            self._load(state)
        return self

    def __repr__(self) -> str:
        given = self.spec.model_dump(exclude_defaults=True)
        options = ", ".join(f"{name}={value!r:.60}" for name, value in given.items())
        return f"<{type(self).__name__}({options}) n={self.n}>"

    def _wrong_fields(self, problem: str) -> InputError:
        """Return the error for fields that do not fit, and offer ``variables`` where that helps."""
        remedy = "; to estimate fields with other names, list them in variables=[...]"
        return InputError(problem + remedy * self.spec.lacks_variables)

    def _check_names(self, given: Iterable[str]) -> None:
        for name in given:
            if name not in self._names:
                near = get_close_matches(name, self._names) if len(self._names) > 8 else None
                known = ", ".join(near or list(self._names)[:8])
                raise self._wrong_fields(
                    f"the {self.spec.kind} kind has no field {name}; it has {known}"
                )

    def _by_name(self, value: Any) -> Any:
        """Return a row with named cells as a mapping, unless a table must read it by position."""
        if isinstance(value, _TAKEN_AS_GIVEN) or not (cells := named_cells(value)):
            return value
        tables = (field for field in self._inputs if field.type == "table")
        return cells if all(cells.keys() >= set(table.parts) for table in tables) else value

    def _own_fields(self, given: Sequence[Any], keywords: Iterable[str]) -> list[dict[str, Any]]:
        """Return rows that were given as mappings, without the keys that are no fields.

        Keys that are all wrong raise an error, since a loop that waits for the stop would not end.
        """
        rows, spec = [as_row(row) for row in given], self.spec
        keys = dict.fromkeys(chain(keywords, *rows))
        if keys.keys() <= self._names.keys():
            return rows
        if self._rows_given == self.rejected:
            spec = spec if self.rejected else spec.with_keys(next(filter(None, rows), {}))
            fields = spec.input_fields
            is_lacking = any(f.required and keys.keys().isdisjoint(f.keys) for f in fields)
        else:
            fields, is_lacking = self._inputs, keys.keys().isdisjoint(self._names)
        if is_lacking:
            names = listing([name for field in fields for name in field.keys])
            raise InputError(
                f"the keys of the row are {listing(list(keys))}, but this {spec.kind} stream takes"
                f" {names}; rename them"
            )
        if spec is not self.spec:
            self._declare(spec)
        return [{key: row[key] for key in row if key in self._names} for row in rows]

    def _update_row(self, row: dict[str, Any]) -> None:
        self._check_names(row)
        for name, item in row.items():
            if isinstance(item, np.ndarray | np.generic):
                row[name] = item.tolist()
            elif isinstance(item, list | tuple):
                row[name] = list(item)
        # The buffer never reaches past a look, so the decision is exact without a flush.
        room = min(BUFFER_ROWS, self._slice_rows, min(self._look_at, self.capacity) - self._n)
        own = self._definer.preview(row, self._rows_given + 1) if self._definer else row
        if (
            room > 0
            and own is not None
            and is_plain(self._fields, own)
            and self._is_sure(own)
            and not (self._dropped and own and self._may_be_dropped(own))
        ):
            # Under a definition, one good value does not show that the next will be.
            self._buffer.append(row, 0 if self._definer else room)
            if len(self._buffer.rows) >= room:
                self._flush()
        else:
            self.ingest(1, {name: [item] for name, item in row.items()})

    def _may_be_dropped(self, row: Mapping[str, Any]) -> bool:
        label = label_text(row.get(str(self.spec.source_field)))
        return label in self._dropped or self.spec.row_options().in_turns

    @property
    def _rows_given(self) -> int:
        return self._n + len(self._buffer.rows) + self.rejected + sum(self._dropped.values())

    def _flush(self) -> None:
        if self._buffer.rows:
            self._ingest(*self._buffer.take())

    def _ingest(self, size: int, columns: Mapping[str, Any]) -> None:
        end = 0
        while (start := end) < size:
            room = self._until_pause if self._screen_may_change() else NEVER
            end = min(size, start + self._slice_rows, start + room)
            part = columns if end - start == size else slice_columns(columns, start, end)
            self._take(end - start, part)

    def _take(self, size: int, columns: Mapping[str, Any]) -> None:
        """Reject the bad ones among some raw rows, and absorb the others.

        A wrapper, which holds other accumulators, replaces this to pass the rows on to them. It
        then calls ``_counted``, and sets ``_screen_may_change`` so that no rows pass its looks.
        """
        own, failed = self._defined(size, columns)
        batch, invalid = self._validate(size, own)
        refusals = self._with_dropped(batch, failed + invalid)
        admitted = admit(batch, refusals, self._screen, self.capacity, self._n)
        self.rejected += len(batch) - len(admitted.batch)
        (self._keeper or self._keep)(admitted.refused, columns)
        start, good = 0, admitted.batch
        while start < len(good):
            end = min(len(good), start + self._until_pause)
            # A look must not know of a doubt that came after it.
            self._note_doubts(admitted.doubts, batch, start, end)
            self._absorb(good if end - start == len(good) else good[start:end])
            self._counted(end - start)
            start = end
        self._note_doubts(admitted.doubts, batch, start, start + 1)

    def _with_dropped(self, batch: Batch, refusals: list[Refusal]) -> list[Refusal]:
        """Refuse the rows of dropped sources too. Whatever else is wrong with them is no doubt."""
        if not self._dropped:
            return refusals
        labels = self._sources(batch)
        rows = np.array([name in self._dropped for name in labels.names], np.bool_)[labels.codes]
        dropped = Refusal(rows, f"its {self.spec.source_field} has been dropped from the stream")
        return [dropped, *(replace(item, rows=item.rows & ~rows) for item in refusals)]

    def _note_doubts(self, doubts: Sequence[Doubt], batch: Batch, start: int, end: int) -> None:
        """Count the doubtful rows of ``batch`` that came before the admitted ones in this range."""
        for text, rows, places in doubts:
            own = rows[slice(*places.searchsorted([start, end]))]
            labels = self._sources(batch) if self.spec.source_field else None
            sources = (labels.names[labels.codes[row]] if labels else "" for row in own.tolist())
            self._faults.add_rejected(text, sources)

    def _defined(
        self, size: int, columns: Mapping[str, Any]
    ) -> tuple[Mapping[str, Any], list[Refusal]]:
        """Return the columns with those of ``define``, and the rows for which that failed."""
        if not self._definer:
            return columns, []
        return self._definer.apply(size, columns, self._rows_given + 1)

    def _keep(self, refused: Sequence[tuple[int, str]], columns: Mapping[str, Any]) -> None:
        """Keep the latest rejections, given the place in ``columns`` and the reason of each."""
        for row, reason in sorted(refused)[-KEPT_REJECTIONS:]:
            self.rejections.append(Rejection(describe_row(columns, row), reason))

    def _validate(self, size: int, columns: Mapping[str, Any]) -> tuple[Batch, list[Refusal]]:
        return validate(self._fields, size, columns)

    @property
    def _until_pause(self) -> int:
        """How many rows may be counted before a look or an observer is due."""
        return min(self._look_at, self._observe_at) - self._n

    def _counted(self, rows: int) -> None:
        """Add absorbed rows to the count, and make the look or call the observer if it is due."""
        self._n += rows
        if self._n == self._look_at:
            self._decide()
        if self._observer and self._n == self._observe_at:
            self._observe_at = max(self._observer(), self._n + 1)

    def _doubted(self, intervals: Sequence[Interval]) -> tuple[Interval, ...]:
        return doubted(intervals, self._distrust)

    def _open_decision(self) -> None:
        self._decision, self._look_at = None, NEVER
        if self._goal.can_end:
            self._plan_look()
            first = f"the data are first checked at n = {self.next_look:,}"
            claims = tuple(ClaimResult(claim.text, claim.name) for claim in self.spec.claims)
            self._decision = Decision("continue", self.n, None, "", claims=claims).put_off(first)

    def _plan_look(self) -> None:
        goal, n = self._goal, self._n
        wanted = self._next_look() if goal.has_precision else NEVER
        if goal.has_claims and (n >= self._earliest_look or not goal.has_precision):
            # A procedure that is complete asks for no later count.
            wanted = min(wanted if wanted > n else NEVER, look_after(n, goal.min_n))
        self._look_at = int(min(max(wanted, n + 1), goal.limit(self.capacity)[0]))

    @property
    def _most_counted(self) -> int:
        """The largest ``n`` that the accumulator can reach."""
        return self.capacity

    def _assess(self) -> Decision:
        """Return what the targets and the claims say at this look, before any limit."""
        spec, goal = self.spec, self._goal
        if not goal.has_claims:
            return self._look()

        def read(level: float) -> Iterable[Evidence]:
            for evidence in self._claim_evidence(level):
                yield replace(evidence, intervals=self._doubted(evidence.intervals))

        targets = self._look() if goal.has_precision else None
        with np.errstate(all="ignore"):
            claims = judge_claims(spec, self.n, read)
        return with_targets(claims, targets, spec, lambda: self._current(spec.level))

    def _decide(self) -> None:
        if self._goal.is_judged:
            decision = self._assess()
        else:
            decision = Decision("continue", self.n, None, "no precision target was set")
        decision = self._goal.conclude(decision, self._distrust, self._most_counted)
        if decision.final:
            intervals = decision.intervals or self._doubted(self._current(self.spec.level))
            self._decision, self._look_at = replace(decision, intervals=intervals), NEVER
            self._observe_at = self._n if self._observer else NEVER
        else:
            self._decision = decision
            self._plan_look()


def _arrays(state: Snapshot, shared: bool) -> dict[str, Any]:
    return {
        name: np.require(array, requirements="W") if shared else np.array(array)
        for name, array in state.arrays.items()
    }
