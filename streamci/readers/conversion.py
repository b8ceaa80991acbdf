"""Blocks of cells to rows: keeps the wanted ones, converts them, and accounts for the others."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress, repeat
from typing import Any

import numpy as np

from streamci.core.defining import Definer
from streamci.fields import Field
from streamci.notes import note
from streamci.numerics.arrays import Floats, Ints, Mask
from streamci.readers.base.blocks import EVERY, Block
from streamci.readers.base.labels import labels_within
from streamci.readers.base.numbers import MISSING_SPELLINGS, Numbers, is_missing_text, loose_floats
from streamci.readers.base.options import Rows
from streamci.readers.base.tally import Steps
from streamci.readers.base.values import CellReader, Problems
from streamci.readers.base.verdicts import are_verdicts, as_digit
from streamci.readers.base.wide import Wide
from streamci.readers.checks.audit import Audit
from streamci.readers.checks.parts import Part, follow_counter, with_headers
from streamci.readers.checks.scenarios import ScenarioAudit
from streamci.readers.checks.steps import first_visits
from streamci.readers.columns.choices import Condition
from streamci.readers.columns.selection import Chooser, Selection
from streamci.readers.columns.watch import SOURCE

_VERDICT_CELLS = 400
_STEP = Field("step", "number", rising=True)


class Converter:
    """``warmup`` rows at the start are dropped. The rows returned may be none."""

    def __init__(
        self, asked: Chooser, selection: Selection, numbers: Numbers | None = None, warmup: int = 0
    ) -> None:
        self.numbers = numbers or Numbers(asked.options.decimal)
        self._selection, self._warmup = selection, warmup
        self._fields, self._tally = asked.fields, asked.tally
        by_name = {field.name: field for field in asked.fields}
        if selection.shape != "plain":
            by_name["value"] = replace(by_name["value"], type="table")
        self._unit = asked.options.rows.unit
        if self._unit and not asked.options.strict:
            # The kind rejects a row that has no unit, and can say why.
            by_name[self._unit] = replace(by_name[self._unit], required=False)
        self._selected = [(by_name[name], ats) for name, ats in selection.columns.items()]
        self.needs_text = bool(selection.conditions or selection.step[1:]) or any(
            field.type == "label" for field, _ in self._selected
        )
        self.needs_numbers = not selection.conditions and any(
            field.type != "label" for field, _ in self._selected
        )
        """Whether any line that is passed on must have a number, as a header has not."""
        self._definer, audited = None, selection
        if (definitions := asked.options.definitions) and definitions.estimated:
            self._definer = Definer(definitions)
            audited = replace(selection, names=selection.names | {"value": definitions.estimated})
        self._cells = CellReader(self.numbers, asked.tally)
        for field, ats in (item for item in self._selected if item[0].type != "label"):
            for place, at in enumerate(ats):
                # The columns that are arms measure one thing, and so get one unit.
                variable = f"{field.name} {place * (selection.shape != 'samples')}"
                self._cells.expect(at, variable, selection.header.unit(at))
        each = [name for name in asked.options.rows.each if name in selection.columns]
        self._audit = (
            ScenarioAudit(asked, audited, each) if each else Audit(asked, audited, asked.tally)
        )
        self._part, self._records = Part(), 0
        self._origin = next((f.name for f in asked.fields if f.from_origin), "")
        is_wide = selection.shape == "samples"
        self._wide = Wide(self._origin, selection.names["value"]) if is_wide else None
        self.headers: list[int] = []
        """The lines at which the header comes again after other text, and so a new run begins."""
        self._tally.names, self._tally.columns = selection.names, [*selection.told]
        if self._tally.shared.variables is None:
            settled = selection.shape == "table" or (
                selection.by_look and selection.shape == "plain"
            )
            self._tally.shared.variables = tuple(
                selection.names.get("value", ()) if settled else ()
            )
        for remark in selection.remarks:
            self._tally.remark(remark)

    def quick(self, block: Block) -> Rows | None:
        """Return the rows if all are plain, and else None, with nothing changed."""
        return self._convert(block, careful=False)

    def convert(self, block: Block) -> Rows:
        rows = self._convert(block, careful=True)
        assert rows
        return rows

    def read(self, blocks: Iterable[Block]) -> Iterator[Rows]:
        """Yield the rows of an input's last blocks, and finish its account."""
        yield from (rows for rows in map(self.convert, blocks) if rows[0])
        self._audit.finish()
        if self._wide and (rows := self._wide.release())[0]:
            self._tally.rows += rows[0]
            yield rows

    def _convert(self, block: Block, careful: bool) -> Rows | None:
        selection, size, parts, part = self._selection, len(block.places), None, self._part
        if self._audit.follows_counter:
            watch = selection.watch
            parts, part = follow_counter(part, block, watch.counter or 0, watch.is_even)
            runs, part = with_headers(self._part, part, parts, block.places, self.headers)
            block = block.with_column(len(selection.header.names), runs)
        old = bisect_right(block.places, self._tally.old_lines)
        dropped, whole = max(old, min(size, self._warmup)), block
        passed, steps, reached = np.ones(size, np.bool_), None, Steps()
        for at, condition in selection.conditions:
            passed &= _passes(block.labels(at, EVERY), condition)
        fresh = passed.copy()
        if selection.step:
            if (steps := self._steps(block, careful)) is None:
                return None
            labels = [block.labels(at, EVERY) for at in selection.step[1:]]
            keys = compress(
                map("\t".join, zip(*labels, strict=True)) if labels else repeat(""), passed
            )
            fresh[passed], reached = first_visits(keys, steps[passed].tolist(), self._tally.steps)
        fresh[:dropped] = False
        if not fresh.all():
            block = block.only(np.flatnonzero(fresh))
            parts = None if parts is None else parts[fresh]
        if changed := selection.header.unit_cells:
            block = block.mapped(changed, _with_unit, width=2)
        block = self._with_digits(block) if len(block.places) else block
        columns: dict[str, Any] = {}
        problems: Problems = {}
        for field, ats in self._selected if len(block.places) else ():
            column = self._cells.plain(field, block, ats)
            if column is None and not careful:
                return None
            if column is None:
                column = self._cells.careful(field, block, ats, problems)
            # An optional key of JSON Lines that has not come yet is no column.
            if field.name in selection.names or any(cell is not None for cell in column):
                columns[field.name] = column
        self._part, self._warmup = part, max(0, self._warmup - size)
        del self.headers[: bisect_right(self.headers, whole.places[-1])]
        if part.headed and not selection.reads_parts:
            self._tally.remark(note("runs-follow"))
        if steps is not None:
            self._tally.steps.update(reached)
            for row in (np.flatnonzero((passed & ~fresh)[dropped:]) + dropped).tolist():
                lacks = np.isnan(steps[row])
                self._tally.add("stepless" if lacks else "replayed", whole.places[row], "")
        if filtered := int(np.count_nonzero(~passed[dropped:])):
            self._tally.filter(filtered, whole.labels(selection.conditions[0][0], slice(20)))
        return self._accept(block, columns, problems, parts) if columns else (0, {})

    def _steps(self, block: Block, careful: bool) -> Floats | None:
        ats = [self._selection.step[0]]
        if (steps := self._cells.plain(_STEP, block, ats)) is None and careful:
            cells = self._cells.careful(_STEP, block, ats, {})
            steps = np.array([x if type(x) is float and abs(x) < np.inf else np.nan for x in cells])
        return None if steps is None else np.asarray(steps, np.float64)

    def _with_digits(self, block: Block) -> Block:
        """The first values of all the inputs settle whether ``failed`` is 0, or no value."""
        ats, shared = self._selection.columns.get("value", []), self._tally.shared
        if shared.verdicts is None:
            firsts = block.cells(ats, slice(_VERDICT_CELLS // len(ats) + 1)).T if ats else ()
            shared.verdicts = [are_verdicts(cells.tolist()) for cells in firsts]
        if not any(shared.verdicts):
            return block
        self._tally.remark(note("pass-and-fail"))
        return block.mapped(set(compress(ats, shared.verdicts)), as_digit)

    def _accept(
        self, block: Block, columns: dict[str, Any], problems: Problems, parts: Ints | None
    ) -> Rows:
        shape, size = self._selection.shape, len(block.places)
        if shape != "plain" and (gaps := np.isnan(columns["value"])).any():
            for row in np.flatnonzero(gaps.any(axis=1)).tolist():
                problems.setdefault(block.places[row], ("gap", ""))
        for place, (problem, text) in sorted(problems.items()):
            self._tally.add(
                ("spoilt" if text else "gap") if shape == "samples" else problem, place, text
            )
        if self._definer:
            # The checks look at what is estimated, but the accumulator computes that for itself.
            columns["value"] = self._definer.apply(size, columns, self._records + 1)[0]["value"]
        self._audit.add(block, columns, parts)
        if self._definer:
            del columns["value"]
        if self._unit and isinstance(units := columns.get(self._unit), list):
            # Rows whose user is written as NA are not all one user.
            columns[self._unit] = [
                None if type(label) is str and label in MISSING_SPELLINGS else label
                for label in units
            ]
        tally = self._tally
        if tally.walkers and (self._unit or SOURCE) not in columns:
            walkers = (np.arange(size) + self._records) % tally.walkers
            own = labels_within(tally.unit_label, walkers + 1) if self._unit else walkers
            columns[self._unit or SOURCE] = own
        elif self._unit and self._selection.is_unit_local:
            columns[self._unit] = labels_within(tally.unit_label, columns[self._unit])
        elif self._unit:
            columns.setdefault(self._unit, tally.unit_label)
        if self._origin and self._origin not in columns:
            for field in self._fields:
                if field.from_row and field.name not in columns:
                    columns[field.name] = np.arange(size) + self._records + tally.first_row
            columns[self._origin] = tally.origin
        self._records += size
        size, columns = self._wide.spread((size, columns)) if self._wide else (size, columns)
        tally.rows += size
        return size, columns


def _with_unit(cell: Any, unit: Any) -> Any:
    return cell if cell is None or is_missing_text(str(cell)) else f"{cell} {unit}"


def _passes(labels: list[str], condition: Condition) -> Mask:
    """Numbers compare as numbers, so that 200 is 200.0."""
    distinct = list(set(labels))
    same = np.isin(loose_floats(distinct), loose_floats(list(condition.values)))
    hits = {*condition.values, *(label for label, hit in zip(distinct, same, strict=True) if hit)}
    return np.array([(label in hits) != condition.negated for label in labels], np.bool_)
