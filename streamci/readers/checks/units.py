"""Doubts rows that are taken as independent, but come in groups such as users or launches.

A label that chance gives to each row afresh, as it does a visitor's country, makes rows alike but
leaves them independent. So a column counts only if something shows that it is no such label.
"""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from streamci.naming import words
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, Ints
from streamci.readers.base.blocks import Block
from streamci.readers.base.tally import Tally
from streamci.readers.checks.resemblance import is_confined, is_ordered, resemblance, scores
from streamci.readers.checks.survey import (
    LEAST_UNITS,
    MAX_GROUPS,
    level_gap,
    pooled_note,
    sampled_rows,
)
from streamci.readers.columns.labels import CALENDAR, Hint
from streamci.readers.columns.selection import Chooser, Selection
from streamci.readers.columns.watch import PART, SOURCE

_FIRST_ROWS, _THINNING = 1 << 16, 1.002
"""Every one of the first rows is studied, so that even a user among a million is met twice."""
_FEW_LABELS = 20
_HARMLESS = 0.05
"""A variance that is too small by this share lowers a 95% interval's coverage to 94.4%."""
_ALPHA, _LAST_ALPHA = 0.0001, 0.002
"""The chance of a false alarm at one look, and at the end of the first input, over all columns
and variables. ``benchmarks/coverage/readers.py`` measures their sum."""
_RUN = ""
"""Stands for a column that names each row's input, and its part if a counter starts again."""


@dataclass
class _Sample:
    """Rows of all the inputs of a command. A label is kept as its hash, which is 0 if empty."""

    hints: dict[str, Hint]
    width: int
    keys: list[Ints] = field(default_factory=list)
    """For each row its number, its arm, and a label for each of ``hints``."""
    values: list[Floats] = field(default_factory=list)
    texts: dict[str, list[str]] = field(default_factory=dict)
    """Each column's first labels."""
    rows: int = 0
    size: int = 0
    due: int = 10
    judged: int = 0
    inputs_ended: int = 0
    has_parts: bool = False
    told: Tally | None = None


@dataclass(frozen=True)
class _Column:
    name: str
    hint: Hint
    rows: Ints
    """The rows of the sample that have a label."""
    labels: Ints
    hashes: Ints


class Units:
    """Adds one input to the sample, and judges that at fixed sizes and at the input's end.

    Where ``--unit`` is no remedy, it looks only for groups that the arms should not have pooled.
    """

    def __init__(self, asked: Chooser, selection: Selection, tally: Tally, variables: int) -> None:
        self._tally, self._options = tally, asked.options.rows
        self._keeps_order = not asked.options.shuffle
        arm = next((item.name for item in asked.fields if item.from_origin), None)
        self._arm = selection.columns[arm][0] if arm and arm in selection.names else None
        hints: dict[str, Hint] = {}
        self._columns: dict[str, int] = {}
        for at, hint in selection.watch.groupings.items():
            name = selection.header.name(at)
            # What arms that run side by side share on one day does not bias their difference.
            is_time = arm and not CALENDAR.isdisjoint(words(name))
            if not (is_time or (self._options.unit and hint in ("unit", "number"))):
                hints[name], self._columns[name] = hint, at
        if self._options.offers_unit:
            hints[_RUN] = "unit"
        checks = tally.checked.checks
        self._sample: _Sample = checks.setdefault("units", _Sample(hints, variables))

    def add(self, block: Block, variables: list[Floats], parts: Ints | None) -> None:
        sample, tally = self._sample, self._tally
        before, sample.rows = sample.rows, sample.rows + len(block.places)
        rows = sampled_rows(before, sample.rows, _FIRST_ROWS, _THINNING)
        if not (sample.hints and len(rows)):
            return
        keys = np.zeros((len(rows), 2 + len(sample.hints)), np.int64)
        keys[:, 0] = rows + before
        arms = [tally.origin or ""] if self._arm is None else block.labels(self._arm, rows)
        keys[:, 1] = _hashes(arms)
        for place, name in enumerate(sample.hints, 2):
            if name == _RUN:
                keys[:, place] = hash(tally.name) ^ (1 if parts is None else parts[rows])
                sample.has_parts |= parts is not None and parts[-1] > 1
            elif name in self._columns:
                labels = block.labels(self._columns[name], rows)
                keys[:, place] = _hashes(labels)
                if len(known := sample.texts.get(name, [])) < MAX_GROUPS:
                    sample.texts[name] = list(dict.fromkeys(known + labels))[:MAX_GROUPS]
        values = np.full((len(rows), sample.width), np.nan)
        for at, column in enumerate(variables[: sample.width]):
            values[:, at] = column[rows]
        sample.keys.append(keys)
        sample.values.append(values)
        sample.size += len(rows)
        while sample.size >= sample.due:
            self._judge(sample.due, _ALPHA)
            sample.due += sample.due // (5 if sample.due < 2000 else 1)

    def finish(self) -> None:
        sample = self._sample
        sample.inputs_ended += 1
        if sample.inputs_ended == 1 and sample.size:
            self._judge(sample.size, _LAST_ALPHA)
        # A look after each of very many runs would cost the square of their number.
        elif sample.size > 1.03 * sample.judged:
            self._judge(sample.size, _ALPHA)

    def _judge(self, size: int, alpha: float) -> None:
        sample = self._sample
        sample.keys, sample.values = [np.concatenate(sample.keys)], [np.concatenate(sample.values)]
        sample.judged, keys, values = size, sample.keys[0][:size], sample.values[0][:size]
        arms = np.unique(keys[:, 1], return_inverse=True)[1]
        columns = list(self._suspects(keys, arms))
        if columns and self._options.offers_unit:
            # Thinning hides some of a label's rows, and with them some of the harm.
            harmless = _HARMLESS * size / (keys[-1, 0] + 1)
            columns = _most_harmful(columns, arms, values, alpha, harmless)
        for column in columns:
            text = self._pooled(column, arms[column.rows], values[column.rows])
            if text or self._options.offers_unit:
                sample.told = sample.told or self._tally
                sample.told.find("levels", text or self._alike(column), is_doubt=True)
                return

    def _suspects(self, keys: Ints, arms: Ints) -> Iterator[_Column]:
        """Yield the columns whose labels repeat, and were not drawn for each row by itself."""
        for place, (name, hint) in enumerate(self._sample.hints.items(), 2):
            if (keys[:, place] == keys[0, place]).all():
                continue
            rows = np.flatnonzero(keys[:, place])
            hashes, labels = np.unique(keys[rows, place], return_inverse=True)
            if not 1 < len(hashes) < len(rows):
                continue
            least = {"unit": LEAST_UNITS, "label": _FEW_LABELS + 1}.get(hint, len(rows))
            if self._options.unit:
                # The units have taken care of labels within them, and of their rows' order.
                is_suspect = _is_in_one_arm(labels, arms[rows])
            else:
                is_suspect = (
                    len(hashes) >= least
                    or (self._keeps_order and is_ordered(labels, keys[rows, 0]))
                    or (hint != "number" and is_confined(labels, arms[rows]))
                )
            if is_suspect:
                yield _Column(name, hint, rows, labels, hashes)

    def _pooled(self, column: _Column, arms: Ints, values: Floats) -> Note | None:
        """Return the note on pooled groups, if groups within one arm differ in level."""
        offers_unit = self._options.offers_unit
        if offers_unit and (len(column.hashes) > _FEW_LABELS or column.hint == "unit"):
            return None
        texts = self._sample.texts[column.name]
        places = {hash(text): at for at, text in enumerate(texts)}
        codes = np.array([places.get(key, MAX_GROUPS) for key in column.hashes.tolist()])
        codes = codes[column.labels]
        gaps = (
            level_gap(codes[arms == arm], own[arms == arm])
            for arm in np.unique(arms)
            for own in values.T
        )
        if not (gap := next(filter(None, gaps), None)):
            return None
        # --where must leave something to compare, so it names the label that most arms have.
        reach = [len(set(arms[codes == at].tolist())) for at in range(len(texts))]
        kept = max([*gap[1:], *range(len(texts))], key=reach.__getitem__)
        is_unit = offers_unit and len(column.hashes) >= LEAST_UNITS
        return pooled_note(
            column.name, (texts[gap[1]], texts[gap[2]]), texts[kept], "--each", is_unit
        )

    def _alike(self, column: _Column) -> Note:
        name = column.name or (PART if self._sample.has_parts else SOURCE)
        what = column.name or ("part" if self._sample.has_parts else "file or run")
        what = f"value in column {what}" if what.isdecimal() else what
        return note("rows-in-units", column=what, quoted=shlex.quote(name))


def _most_harmful(
    columns: list[_Column], arms: Ints, values: Floats, alpha: float, harmless: float
) -> list[_Column]:
    """Return the column, if any, whose groups cost most. One named like a unit goes first."""
    ranked = [scores(own, arms) for own in values.T]
    found = []
    for column in columns:
        for own in ranked:
            chance, cost = resemblance(column.labels, arms[column.rows], own[column.rows])
            if chance * len(columns) * len(ranked) < alpha and cost > harmless:
                found.append((column.hint == "unit", round(cost, 6), column))
    return [max(found, key=lambda item: item[:2])[2]] if found else []


def _is_in_one_arm(labels: Ints, arms: Ints) -> bool:
    """Whether the arms share some labels, but not all."""
    is_shared = len(np.unique(labels * (arms.max() + 1) + arms)) > labels.max() + 1
    return is_shared and is_confined(labels, arms)


def _hashes(labels: list[str]) -> Ints:
    return np.fromiter(map(hash, labels), np.int64, len(labels))
