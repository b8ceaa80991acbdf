"""Leaves out those rows of an input that a stream already has, whatever the input is called.

The hash ``producers`` has a record of each input that was varied enough to recognise, under the
digest of its opening. The record is replaced in the same step as each chunk is appended, and only
if nobody else has replaced it. So no row counts twice after a crash, or from two senders at once.
"""

import hashlib
import json
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import count, takewhile
from typing import Any

import numpy as np

from streamci.core.columns import slice_columns
from streamci.errors import InputError
from streamci.fields import Field
from streamci.notes import Note, note
from streamci.transport.client import Client
from streamci.transport.fingerprint import OPENING_ROWS, Fingerprint
from streamci.transport.keys import StreamKeys

Rows = tuple[int, Mapping[str, Any]]

_MARKS = sorted({round(8 * 1.25**step) for step in range(120)})
"""The counts of rows at which a record keeps the digest."""
_BEYOND_DOUBT = 1024
"""Different runs may start alike, but not for so many rows. They then need not be held back."""
_FEW_ROWS = 32
"""A file with fewer is taken for the next piece of whatever was last sent from its place."""


@dataclass(frozen=True)
class _Record:
    label: str
    rows: int
    digests: Sequence[int]
    """Those at the marks before the last row, and just before that row, which may have been cut."""
    is_in_order: bool
    """Whether the rows that were sent are the first ones."""

    @property
    def checks(self) -> list[tuple[int, int]]:
        return list(zip(_places(self.rows), self.digests, strict=True))


def _places(rows: int) -> list[int]:
    return [*takewhile(lambda mark: mark < rows - 1, _MARKS), rows - 1]


class Novelty:
    """Follows one input, and holds its rows back while they may be those of an earlier one.

    ``name`` becomes the input's label if no other has had it, and ``place`` is where it lies. An
    input without a place is live, so its first rows go on before it can be recognised. Under
    ``keeps_repeats`` a known input only lends its label. ``is_in_order`` says that the rows are
    sent in the order in which they are given out.
    """

    def __init__(
        self,
        client: Client,
        stream: str,
        fields: Sequence[Field],
        name: str,
        place: str | None,
        *,
        keeps_repeats: bool = False,
        is_in_order: bool = True,
    ) -> None:
        self._client, self._hash = client, StreamKeys(stream).producers
        self._name, self._place = name, place
        self._keeps_repeats, self._is_in_order = keeps_repeats, is_in_order
        self._print = Fingerprint(fields)
        self.label: str | None = None
        """Known once it is plain whether the input is new. It differs from every other input's."""
        self.known = self.repeated = 0
        """How many rows the stream already had, and how many of those went out all the same."""
        self._held: deque[Rows] = deque()
        self._given = self._claimed = self._agreed = 0
        """How many rows are no longer held, are on the server, and match some record."""
        self._digests = np.zeros(1, np.uint64)
        """Those of the latest counts, back to the one before ``_claimed``."""
        self._sent_early = 0
        self._marks: dict[int, int] = {}
        self._candidates: dict[str, str] | None = None
        self._field = self._stored = ""

    def add(self, size: int, columns: Mapping[str, Any]) -> Iterator[Rows]:
        """Take the next rows, and yield those that are now known to be new."""
        before, digests = self._print.rows, self._print.add(size, columns)
        self._digests = np.append(self._digests, digests)
        self._marks |= {x: self._digest(x) for x in _MARKS if before < x <= before + size}
        self._held.append((size, columns))
        if self.label is None:
            self._judge(has_ended=False)
        if self.label is not None or not (self._place or self._print.key):
            yield from self._release()

    def end(self) -> Iterator[Rows]:
        if self.label is None and self._print.rows:
            self._judge(has_ended=True)
        yield from self._release()

    def claim(self, rows: int) -> tuple[str, ...]:
        """Return the field, the old record and the new one, for a chunk with more of its rows."""
        if not rows:
            return ()
        self._claimed += rows
        claim: tuple[str, ...] = ()
        if self._field and self.label and self._claimed > 1:
            digests = [self._marks.get(x) or self._digest(x) for x in _places(self._claimed)]
            is_in_order = self._is_in_order or self._claimed == self._print.rows
            record = json.dumps(asdict(_Record(self.label, self._claimed, digests, is_in_order)))
            claim, self._stored = (self._field, self._stored, record), record
        self._digests = self._digests[self._claimed - self._print.rows - 2 :]
        return claim

    @property
    def is_recorded(self) -> bool:
        """Whether the server will know which of its rows have been sent."""
        is_told = self._is_in_order or not self._stored
        return is_told and bool(self._field or not self._given)

    @property
    def remark(self) -> Note | None:
        """What to tell the user, if the input was known."""
        if self.repeated:
            return note("input-repeats", count=self.repeated, earlier=self.label)
        if self.known and self.known < self._print.rows:
            return note("input-grown", count=self.known, earlier=self.label)
        return note("input-known", count=self.known, earlier=self.label) if self.known else None

    def _digest(self, rows: int) -> int:
        return int(self._digests[rows - self._print.rows - 1]) >> 24

    def _release(self) -> Iterator[Rows]:
        while self._held:
            size, columns = self._held.popleft()
            known, self._given = min(size, max(0, self.known - self._given)), self._given + size
            if known < size:
                yield size - known, slice_columns(columns, known, size) if known else columns

    def _judge(self, has_ended: bool) -> None:
        rows, key = self._print.rows, self._print.key
        if key is None:
            if has_ended or rows >= OPENING_ROWS:
                self.label = self._new_label()
            return
        if self._candidates is None:
            self._candidates = self._read_records(key)
            self._sent_early = self._given
        for field, stored in list(self._candidates.items()):
            record = _Record(**json.loads(stored))
            if not self._agrees(record):
                del self._candidates[field]
            elif has_ended or rows >= record.rows or (self._keeps_repeats and self._is_sure):
                self._continue(record, field, stored)
                return
        if not self._candidates:
            self.label = self._new_label()
        elif self._is_sure:
            self._held.clear()
            self._given, self._digests = rows, self._digests[-2:]

    @property
    def _is_sure(self) -> bool:
        return self._agreed >= _BEYOND_DOUBT

    def _agrees(self, record: _Record) -> bool:
        agreed, rows = 0, self._print.rows
        for place, digest in (check for check in record.checks if check[0] <= rows):
            is_at_hand = rows - place < len(self._digests)
            if digest != self._marks.get(place, self._digest(place) if is_at_hand else digest):
                break
            agreed = place
        else:
            self._agreed = max(self._agreed, agreed)
            return True
        is_edited = agreed >= min(_BEYOND_DOUBT, max(_FEW_ROWS, record.rows / 2))
        if is_edited and not self._keeps_repeats and len(self._candidates or ()) == 1:
            raise InputError(
                f"{self._name} was not sent: its first {agreed:,} rows are those of {record.label},"
                f" which the stream has, but it differs before row {place + 1:,}. Give"
                " --keep-repeats to send all of it, and drop the old source if that was wrong"
            )
        return False

    def _continue(self, record: _Record, field: str, stored: str) -> None:
        self.label = record.label
        if self._keeps_repeats:
            self._field = ""
            return
        if not record.is_in_order:
            raise InputError(
                f"{self._name} was not sent: {record.rows:,} of its rows are in the stream, from a"
                " send that did not finish, and it is not known which. Start a new stream, or give"
                " --keep-repeats"
            )
        self._field, self._stored, self.repeated = field, stored, self._sent_early
        self.known = self._claimed = min(record.rows, self._print.rows)

    def _read_records(self, key: str) -> dict[str, str]:
        """Return the records with this opening, and choose the next free field for a new one."""
        found: dict[str, str] = {}
        for self._field in (f"input {key} {number}" for number in count()):
            if not (stored := self._ask("HGET", self._field)):
                break
            found[self._field] = stored.decode()
        return found

    def _new_label(self) -> str:
        """Return the name, with a number if another input has had it."""
        if not self._place:
            return self._name
        is_piece = not self._print.key and self._print.rows < _FEW_ROWS
        place = f"place {_short(self._place)}"
        if not (is_piece and (label := (self._ask("HGET", place) or b"").decode())):
            number = self._ask("HINCRBY", f"name {_short(self._name)}", 1)
            label = self._name + f"@{number}" * (number > 1)
            self._ask("HSET", place, label)
        return str(label)

    def _ask(self, command: str, *arguments: object) -> Any:
        def run() -> Any:
            with connection.use() as redis:
                return redis.execute_command(command, self._hash, *arguments)

        connection = self._client.connection
        return connection.persist(run, self._client.timeout)


def _short(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:24]
