"""Decides which column of a table feeds which field."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal

from streamci.caching import cached_property
from streamci.errors import InputError
from streamci.fields import Field, is_pattern, matches
from streamci.limits import MAX_VARIABLES
from streamci.naming import RUNS, core_of
from streamci.notes import Note, note
from streamci.readers.base.names import Names, is_element
from streamci.readers.base.options import ReadOptions
from streamci.readers.base.tally import Tally
from streamci.readers.base.verdicts import are_verdicts
from streamci.readers.columns.choices import Condition, parse_choices, parse_conditions
from streamci.readers.columns.defaults import (
    arm_labels,
    check_arms,
    check_sole,
    close_call,
    offer,
    with_candidates,
)
from streamci.readers.columns.roles import Header, Role, roles
from streamci.readers.columns.watch import (
    PART,
    SOURCE,
    WATCHED_COLUMNS,
    Watch,
    find_watch,
    weight_column,
)
from streamci.results.formatting import listing

_TELLING_NAMES = 8
_REASONS: dict[Role, str] = {
    **dict.fromkeys(("counter", "clock", "run", "id"), "a counter, clock or id"),
    "sampler": "the sampler's own",
    "empty": "empty in the first rows",
    "count": "a count beside numbers with units",
    "partial": "not in every row",
}


@dataclass
class Selection:
    header: Header
    columns: dict[str, list[int]]
    """The columns of each field. One past the header's last is the column ``part``."""
    names: dict[str, list[str]]
    shape: Literal["plain", "table", "samples"] = "plain"
    """Whether ``value`` is one column, a row of variables, or a column for each sample."""
    guessed: bool = False
    """Whether ``value`` was given its column for no better reason than that it is numeric."""
    by_look: bool = False
    """Whether columns were taken because their first rows look like data."""
    is_unit_local: bool = False
    """Whether the units are numbered within this input, so that another's are different ones."""
    conditions: Sequence[tuple[int, Condition]] = ()
    step: Sequence[int] = ()
    """The column of ``--step``, and then those whose labels say which series a row is in."""
    watch: Watch = field(default_factory=Watch)
    remarks: list[Note] = field(default_factory=list)
    told: tuple[Note, ...] = ()
    """The note that names the columns that are read, unless a remark or the report does."""

    @cached_property
    def reads_parts(self) -> bool:
        ats = [*chain(*self.columns.values()), *(at for at, _ in self.conditions)]
        return len(self.header.names) in ats

    @cached_property
    def used(self) -> set[int]:
        ats = {*chain(*self.columns.values()), *(at + 1 for at in self.header.unit_cells)}
        return {*ats, *self.step, *(at for at, _ in self.conditions)} - {len(self.header.names)}


class Chooser:
    """Holds what was asked for, and applies it to a header."""

    def __init__(self, fields: Sequence[Field], options: ReadOptions, tally: Tally) -> None:
        self.fields, self.options, self.tally = fields, options, tally
        self.spreads = any(field.from_origin for field in fields)
        """Whether the kind compares arms or samples, each of which may be a column."""
        self.needs_numbers = any(field.type != "label" and field.required for field in fields)
        operands = {field.name: [field.name] for field in fields if field.is_operand}
        self.chosen = operands | parse_choices(fields, options.columns)
        self.conditions = parse_conditions(options.where)
        parts = [p for f in fields if f.type == "table" for p in f.parts if p not in self.chosen]
        given = [name for names in self.chosen.values() for name in names]
        given += [part for part in parts[:_TELLING_NAMES] if not is_pattern(part)]
        given += filter(None, [options.step])
        self.given = [name for name in given if not name.strip().isdecimal() and name != PART]
        """The names of columns that the user typed."""
        own = [f.name for f in fields if f.required and f.name not in self.chosen]
        own = [name for name in own if name != options.rows.unit and not name.strip().isdecimal()]
        # For arms or samples, a,b is two columns.
        apart = ",".join(self.given).split(",") if self.spreads else self.given
        self.wanted = [name for name in apart if name and not name.strip().isdecimal()] or own
        """The names by which to know the header. A number is none, as any row may hold it."""

    def select(self, header: Header) -> Selection:
        return _Choice(self, with_candidates(header)).selection()


class _Choice:
    """One application of a Chooser."""

    def __init__(self, asked: Chooser, header: Header) -> None:
        self._asked, self._header, self._index = asked, header, Names(header.names)
        self._found = Selection(header, {}, {})
        self._columns = self._found.columns

    def selection(self) -> Selection:
        asked, header = self._asked, self._header
        self._found.conditions = [(self._locate(item.name), item) for item in asked.conditions]
        step = self._found.step = [self._index.locate(x) for x in [asked.options.step] if x]
        others = [f for f in asked.fields if f.name != "value"]
        value = next((f for f in asked.fields if f.name == "value"), None)
        for item in others:
            if item.name in asked.chosen:
                self._take(item.name, map(self._locate, asked.chosen[item.name]))
        if value and value.type != "table" and len(chosen := asked.chosen.get("value", [])) == 1:
            self._take("value", self._located(chosen[0]))
        for item in others:
            if item.name not in self._columns and not item.is_open:
                self._by_own_name(item)
        if (unit := asked.options.rows.unit) and unit not in self._columns:
            self._unit_by_role(unit)
        if value:
            self._value(value)
        for item in others:
            if item.is_open:
                self._vector(item)
            if item.required and item.name not in self._columns and item.name != unit:
                self._missing(item)
        if unit and unit not in self._columns and not asked.tally.walkers:
            self._input_as_unit(unit)
        if asked.options.rows.offers_weights:
            weight = weight_column(header)
            if weight and self._found.names.get("value") != [weight]:
                self._found.remarks.append(
                    note("weights-unused", column=weight, quoted=shlex.quote(weight))
                )
        # A unit that is asked for by itself, as by --where, converts nothing.
        asked_for = {*self._taken(), *(at for at, _ in self._found.conditions)}
        numbers = (self._columns.get(f.name, ()) for f in asked.fields if f.type != "label")
        units = {x: header.changing_unit(x + 1) for x in chain(*numbers) if x + 1 not in asked_for}
        units = {at: unit for at, unit in units.items() if unit and not header.unit(at)}
        self._found.header = self._header = replace(header, unit_cells=units)
        self._found.told, self._found.watch = self._tell_columns(), self._watch()
        self._found.step = step and step + self._series()
        return self._found

    def _tell_columns(self) -> tuple[Note, ...]:
        """Name what is read, unless there was no choice, or a remark or the report names it."""
        header, found, known = self._header, self._found, len(self._header.names)
        renamed = {
            name for name, given in self._asked.chosen.items() if name not in ("value", *given)
        }
        is_told = found.by_look or found.shape == "table"
        texts = [
            listing(map(self._describe, ats)) + f" as {name}" * (name in renamed)
            for name, ats in sorted(self._columns.items(), key=lambda item: item[0] != "value")
            if ats and ats[0] < known and not (is_told and name in ("value", "x"))
        ]
        is_plain = known == 1 or all(name in self._columns for name in header.names)
        if not texts or (is_plain and not any(map(header.unit, self._columns.get("value", ())))):
            return ()
        if found.guessed and known > 1 and found.names["value"][0] and len(texts) == 1:
            self._found.remarks.append(note("only-numeric-column", column=texts[0]))
            return ()
        if is_told:
            return (note("columns-read", columns=f"{' and '.join(texts)} as well"),)
        others = f", with {' and '.join(texts[1:])}" * (len(texts) > 1)
        return (note("columns-read", columns=texts[0] + others),)

    def _describe(self, at: int) -> str:
        name, unit = self._header.names[at] or f"column {at + 1}", self._header.unit(at)
        return f"{name} (in {unit})" if unit and unit != name else name

    def _series(self) -> list[int]:
        """Return the columns within whose labels each step counts once."""
        asked, names = self._asked, self._header.names[:WATCHED_COLUMNS]
        if asked.options.rows.in_turns or asked.tally.walkers:
            raise InputError(
                "--step keeps one row of each step, so it needs a column `source` to tell walkers"
                " apart; add one, or leave out --step"
            )
        # Where a kind has no value, its labels are the observations, as a chain's states are.
        labels = [f.name for f in asked.fields if f.type == "label" and "value" in self._columns]
        own = [*labels, *asked.options.rows.each, "episode"]
        ats = {at for name in own for at in self._columns.get(name, ())}
        ats |= {at for at, name in enumerate(names) if core_of(name) in RUNS} - self._taken()
        return sorted(ats - {*self._found.step})

    @cached_property
    def _roles(self) -> list[Role]:
        return roles(self._header, len(self._header.names))

    @cached_property
    def _first_roles(self) -> list[Role]:
        return roles(self._header, WATCHED_COLUMNS)

    def _watch(self, by_run: bool = False) -> Watch:
        first, rows = self._first_roles, self._asked.options.rows
        by_run = by_run or self._found.by_look or bool(self._found.step)
        has_units = rows.offers_unit or rows.unit in (SOURCE, PART)
        watch = find_watch(self._header, first, self._taken(), by_run, has_units)
        # With --column, a counter that starts again divides a series in place of a column of runs.
        is_free = watch.counter is None or "value" not in self._asked.chosen
        if rows.offers_by and is_free and not by_run and "run" in first:
            return self._watch(by_run=True)
        # With --step, a counter that falls back begins no new series.
        return replace(watch, counter=None) if self._found.step else watch

    def _taken(self) -> set[int]:
        return {at for ats in self._columns.values() for at in ats}

    def _free(self) -> list[int]:
        taken = {*self._taken(), *self._found.step, *(at for at, _ in self._found.conditions)}
        return [
            at for at, numeric in enumerate(self._header.numeric) if numeric and at not in taken
        ]

    def _take(self, name: str, ats: Iterable[int], names: Sequence[str] = ()) -> None:
        self._columns[name], known = list(ats), [*self._header.names, PART]
        self._found.names[name] = list(names) or [known[at] for at in self._columns[name]]

    def _locate(self, name: str) -> int:
        if name == PART and self._index.find(name) is None and self._watch().counter is not None:
            return len(self._header.names)
        return self._index.locate(name)

    def _located(self, name: str) -> list[int]:
        """Return one column, or for a kind that compares columns those of a list such as a,b."""
        is_list = self._asked.spreads and self._index.place(name) is None
        return list(map(self._locate, name.split(",") if is_list else [name]))

    def _by_own_name(self, item: Field) -> None:
        found = self._index.place(item.name)
        if found is None and item.name == PART != self._asked.options.rows.unit:
            found = self._locate(PART)
        if found is not None and item.name == "value" and not self._header.has_values(found):
            has_rival = any(self._roles[at] not in ("counter", "empty") for at in self._free())
            found = None if has_rival else found
        if found is not None and found not in self._taken():
            self._take(item.name, [found])

    def _unit_by_role(self, unit: str) -> None:
        """Find the column behind ``--unit source`` or ``--unit part``, as a series would."""
        if unit not in (SOURCE, PART) or self._asked.tally.walkers:
            return
        watch = self._watch(by_run=unit == SOURCE)
        if watch.run is not None or watch.counter is not None:
            self._take(unit, [len(self._header.names) if watch.run is None else watch.run])
            self._found.is_unit_local = True

    def _input_as_unit(self, unit: str) -> None:
        """Check that the whole input can be one unit, since no column gives ``--unit``."""
        tally, columns = self._asked.tally, self._index.describe()
        if self._index.place(unit) is not None:
            raise InputError(f"column {unit} is given two uses; choose another for one")
        arm = next((f.name for f in self._asked.fields if f.from_origin), None)
        is_one_arm = arm and arm not in self._columns and self._found.shape != "samples"
        if is_one_arm and tally.is_whole_arm:
            raise InputError(
                f"there is no column {unit} for --unit, and a file that is a whole {arm} needs one"
                f" ({columns})"
            )
        if tally.unit_label is None or unit == PART:
            raise InputError(
                f"there is no column {unit} for --unit; name another, give a file for each unit,"
                f" or with `send` name this one with --source ({columns})"
            )
        if unit != SOURCE and len(self._header.names) > len(self._taken()):
            tally.remark(note("input-as-unit", column=unit))

    def _missing(self, item: Field) -> None:
        if item.from_origin and (self._asked.tally.origin or self._found.shape == "samples"):
            return
        if item.name in self._asked.options.rows.named_fields:
            self._index.locate(item.name)
            raise InputError(f"column {item.name} is given two uses; choose another for one")
        other = ", or give a file, a column or a --command for each" if item.from_origin else ""
        labels = arm_labels(self._header, self._taken()) if item.from_origin else []
        option = offer(self._header, labels, item.name) or f"--column {item.name}=NAME"
        raise InputError(
            f"no column gives {item.name}; name one with {option}{other} ({self._index.describe()})"
        )

    def _value(self, value: Field) -> None:
        chosen, agreed = self._asked.chosen.get("value", []), self._asked.tally.shared.variables
        origin = next((f for f in self._asked.fields if f.from_origin), None)
        if origin and origin.name in self._columns:
            origin = None
        if agreed and (len(agreed) > 1 or value.type == "table"):
            self._table(replace(value, parts=agreed, is_open=False), [])
        elif value.type == "table":
            self._table(value, chosen)
        elif len(chosen) > 1:
            self._take("value", [at for name in chosen for at in self._located(name)])
        elif agreed:
            self._take("value", [self._locate(agreed[0])])
        elif not chosen:
            self._by_own_name(value)
            if "value" not in self._columns:
                self._unnamed_value(value, origin, may_widen=agreed is None)
        ats = self._columns["value"]
        if len(ats) > MAX_VARIABLES:
            raise InputError(
                f"{len(ats):,} variables are more than the limit of {MAX_VARIABLES:,}; select fewer"
                " with --variable NAME, or with a pattern such as --variable 'theta*'"
            )
        if len(ats) > 1 and self._found.shape == "plain":
            if not (origin or value.is_open) or len(set(ats)) < len(ats):
                raise InputError("--column gives value twice; give it once")
            # A header may spell an arm otherwise than the options do.
            given = {self._index.place(part): part for part in origin.parts} if origin else {}
            self._take("value", ats, list(map(given.get, ats, self._distinct(ats))))
            self._found.shape = "samples" if origin else "table"

    def _unnamed_value(self, value: Field, origin: Field | None, may_widen: bool) -> None:
        header, free = self._header, self._free()
        if origin and origin.parts and self._index.has(origin.parts):
            self._take("value", map(self._locate, origin.parts), origin.parts)
        elif verdicts := self._verdicts(several=bool(origin or value.is_open)):
            self._take("value", verdicts)
        elif len(free) == 1 or (len(header.names) == 1 and not self._columns):
            if free and len(header.names) > 1:
                check_sole(header, free[0], self._first_roles)
            self._take("value", free or [0])
            self._found.guessed = True
        elif not free:
            self._missing(value)
        elif self._may_go_by_look(value.is_open and may_widen, origin):
            if origin and not self._asked.tally.origin and header.rows:
                check_arms(header, self._data(), self._taken(), origin.name)
            ats = self._by_look("--variable" if value.is_open else "--column")
            self._take("value", ats, self._distinct(ats))
        else:
            raise close_call(header, self._roles, free)

    def _verdicts(self, several: bool) -> list[int]:
        """Return the columns of pass and fail, where no other holds data."""
        header, taken = self._header, self._taken()
        texts = (at for at, numeric in enumerate(header.numeric) if not (numeric or at in taken))
        found = [at for at in texts if are_verdicts(header.cells(at))]
        return found if found and (several or len(found) == 1) and not self._data() else []

    def _may_go_by_look(self, is_open: bool, origin: Field | None) -> bool:
        if origin and not self._asked.tally.origin:
            return 2 <= len(self._data()) <= origin.most_origins
        if self._asked.options.rows.is_long:
            return len(self._data()) == 1
        # Beside a column of data, one that is empty or only counts the loops is no rival.
        rivals = [at for at in self._free() if self._roles[at] not in ("empty", "count")]
        return bool(self._data()) and (is_open or len(rivals) == 1)

    def _table(self, value: Field, chosen: list[str]) -> None:
        header, named = self._header, dict[str, int]()
        moved = {part: names[0] for part, names in self._asked.chosen.items() if part != "value"}
        parts = [*value.parts, *chosen] if value.is_open else value.parts
        if chosen and not value.is_open:
            if len(parts) > 1:
                raise InputError(
                    f"the variables are {listing(parts)}; write --column VARIABLE=NAME to read one"
                    " from another column"
                )
            moved[parts[0]] = chosen[0]
        free = self._free()
        numbered = any(part.isdecimal() or is_pattern(part) for part in parts) or moved
        if not any(header.names) and len(free) == len(parts) and not numbered:
            moved = {part: str(at + 1) for part, at in zip(parts, free, strict=True)}
            self._found.remarks.append(note("columns-by-position", columns=listing(parts)))
        for part in parts:
            name = moved.get(part, part)
            hits = []
            # The variables of a stream that exists are fixed, so an array cannot stand for several.
            if (is_pattern(name) or value.names_option) and self._index.place(name) is None:
                fits = matches if is_pattern(name) else is_element
                hits = [at for at in free if fits(name, header.name(at))]
            named |= dict(zip(self._distinct(hits), hits, strict=True)) or {
                part: self._locate(name)
            }
        self._take("value", named.values(), list(named))
        if value.is_open and not chosen:
            more = self._by_look("--variable", told=False)
            named |= dict(zip(self._distinct(more), more, strict=True))
            self._take("value", named.values(), list(named))
        self._found.shape = "table"

    def _vector(self, item: Field) -> None:
        header = self._header
        own = self._index.find(item.name)
        if item.name not in self._columns and item.parts and self._index.has(item.parts):
            self._take(item.name, map(self._locate, item.parts))
        elif item.name not in self._columns and own is not None:
            self._take(item.name, [own])
            if rest := listing(list(map(header.name, self._data()))):
                self._found.remarks.append(note("columns-unused", columns=rest, field=item.name))
        elif item.name not in self._columns:
            taken = self._taken()
            texts = [
                at for at, role in enumerate(self._roles) if role == "text" and at not in taken
            ]
            if ats := self._by_look(f"--column {item.name}=NAME"):
                self._take(item.name, ats)
            for name in list(map(header.name, texts))[:_TELLING_NAMES]:
                self._found.remarks.append(
                    note("text-column", column=name, quoted=shlex.quote(name))
                )
        for at in self._columns.get(item.name, ()):
            cells = [str(cell).strip() for cell in header.cells(at)]
            if not header.numeric[at] and cells and all(cell[:1].isalpha() for cell in cells):
                name = header.name(at)
                raise InputError(
                    f"column {name} holds text; to fit it give --categorical {shlex.quote(name)}"
                )

    def _data(self) -> list[int]:
        return [at for at in self._free() if self._roles[at] == "data"]

    def _by_look(self, remedy: str, told: bool = True) -> list[int]:
        """Return the free columns that look like data, and say what became of the others."""
        ats, left = self._data(), dict[str, list[str]]()
        for at in self._free():
            if reason := _REASONS.get(self._roles[at]):
                left.setdefault(reason, []).append(self._header.name(at))
        # The names of a table's variables show in its report.
        is_told = told and (len(ats) == 1 or remedy != "--variable")
        read = listing(map(self._describe, ats)) if is_told else ""
        if others := "; left out ".join(f"{listing(names)} ({why})" for why, names in left.items()):
            first = read and f"read {read}; "
            self._found.remarks.append(
                note("columns-chosen", _read=first, columns=others, option=remedy)
            )
        elif read:
            self._found.remarks.append(note("columns-read", columns=read))
        self._found.by_look = True
        return ats

    def _distinct(self, ats: Sequence[int]) -> list[str]:
        """Return a name for each column: its own, or its number where that is empty or taken."""
        header, first = self._header, self._first_places
        return [header.name(at) if first[header.names[at]] == at else str(at + 1) for at in ats]

    @cached_property
    def _first_places(self) -> dict[str, int]:
        return {name: at for at, name in reversed(list(enumerate(self._header.names)))}
