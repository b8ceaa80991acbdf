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
from streamci.transport.fingerprint import FEW_ROWS, OPENING_ROWS, Fingerprint, Hashes
from streamci.transport.keys import StreamKeys
from streamci.transport.overlap import Overlap
from streamci.transport.producer import SameInput

Rows = tuple[int, Mapping[str, Any]]

_MARKS = sorted({round(8 * 1.25**step) for step in range(120)})
"""The counts of rows at which a record keeps the digest."""
_BEYOND_DOUBT = 1024
"""Different runs may start alike, but not for so many rows. They then need not be held back."""


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where an input comes from, and how it is to be sent."""

    name: str
    """It becomes the input's label, with a number if another input has had it."""
    is_label: bool = False
    """Whether the name is the label in any case."""
    place: str | None = None
    """Where a file lies. Any other input is live, so its first rows go on before it is known."""
    is_unit: bool = False
    is_compared: bool = False
    """Whether the stream itself will notice if it repeats an input with another label."""
    is_in_order: bool = True
    """Whether the rows are sent in the order in which they are given out."""
    keeps_repeats: bool = False
    """If so, a known input only lends its label."""
    is_trial: bool = False
    """Whether nothing will be sent, and the point is to meet any error beforehand."""


@dataclass(frozen=True)
class _Record:
    label: str
    rows: int
    digests: Sequence[int]
    """Those at the marks before the last row, and just before that row, which may have been cut."""
    is_in_order: bool
    """Whether the rows that were sent are the first ones."""


def _places(rows: int) -> list[int]:
    return [*takewhile(lambda mark: mark < rows - 1, _MARKS), rows - 1]


class Novelty:
    """Follows one input, and holds its rows back while they may be those of an earlier one."""

    def __init__(
        self, client: Client, stream: str, fields: Sequence[Field], origin: Origin
    ) -> None:
        self._client, self._hash, self._origin = client, StreamKeys(stream).producers, origin
        self._print, self._overlap = Fingerprint(fields), Overlap(self._ask)
        self.label: str | None = None
        """Known once it is plain whether the input is new."""
        self._known = self._repeated = self._sent_early = 0
        """How many rows the stream already had, how many of those went out all the same, and how
        many rows had gone out when the opening was complete."""
        self._held: deque[tuple[Mapping[str, Any], Hashes]] = deque()
        self._given = self._claimed = self._agreed = 0
        """How many rows are no longer held, are on the server, and match some record."""
        self._digests = np.zeros(1, np.uint64)
        """Those of the latest counts, back to the one before ``_claimed``."""
        self._marks: dict[int, int] = {}
        self._records: dict[str, str] | None = None
        self._candidates: dict[str, _Record] = {}
        self._field = self._stored = self._small = ""
        self._has_ended = False

    def add(self, size: int, columns: Mapping[str, Any]) -> Iterator[Rows]:
        """Take the next rows, and yield those that are now known to be new."""
        before, (hashes, digests) = self._print.rows, self._print.add(size, columns)
        self._digests = np.append(self._digests[-2:] if self._is_tried else self._digests, digests)
        self._marks |= {x: self._digest(x) for x in _MARKS if before < x <= before + size}
        self._held.append((columns, hashes))
        if self.label is None:
            self._judge()
        if self.label is not None or not (self._origin.place or self._print.key):
            yield from self._release()

    def end(self) -> Iterator[Rows]:
        self._has_ended = True
        if self.label is None and self._print.rows:
            self._judge()
        yield from self._release()
        if self._origin.is_trial and (earlier := self._overlap.repeats()):
            if self._print.key and self._read_records(self._print.key)[0] != self._records:
                raise SameInput(f"another process is sending {self._origin.name}")
            raise InputError(
                f"nothing was sent: much of {self._origin.name} repeats {earlier}, which the stream"
                " already has. Send only the new rows, or give --keep-repeats"
            )

    def claim(self, rows: int) -> tuple[str, ...]:
        """Return the field, the old record and the new one, for a chunk with more of its rows."""
        if not rows:
            return ()
        self._claimed += rows
        claim: tuple[str, ...] = ()
        if self._field and self.label and self._claimed > 1:
            digests = [self._marks.get(x) or self._digest(x) for x in _places(self._claimed)]
            is_in_order = self._origin.is_in_order or self._claimed == self._print.rows
            record = json.dumps(asdict(_Record(self.label, self._claimed, digests, is_in_order)))
            claim, self._stored = (self._field, self._stored, record), record
        self._digests = self._digests[self._claimed - self._print.rows - 2 :]
        return claim

    def note_sent(self) -> None:
        """Remember more of the input, once the server has all the rows that were claimed."""
        self._overlap.store(self._claimed - self._known, self.label or self._origin.name)
        if self._small and self._claimed == self._print.rows:
            self._ask("HSET", self._place_field, self._small)
            self._small = ""

    @property
    def is_recorded(self) -> bool:
        """Whether the server will know which of its rows have been sent."""
        is_told = self._origin.is_in_order or not self._stored
        return is_told and bool(self._field or not self._given)

    @property
    def doubt(self) -> Note | None:
        """Why the stream is unreliable, if known rows of a live input have gone out."""
        if self._repeated:
            return note("input-repeats", count=self._repeated, earlier=self.label)
        is_checked = not (self._origin.place or self._is_scoped)
        earlier = is_checked and self._overlap.repeats(
            FEW_ROWS if self._has_ended else _BEYOND_DOUBT
        )
        return note("input-overlaps", earlier=earlier) if earlier else None

    @property
    def remark(self) -> Note | None:
        """What to tell the user, if rows were left out."""
        if self._known and self._known < self._print.rows:
            return note("input-grown", count=self._known, earlier=self.label)
        return note("input-known", count=self._known, earlier=self.label) if self._known else None

    @property
    def _is_tried(self) -> bool:
        return self._origin.is_trial and self.label is not None

    @property
    def _is_scoped(self) -> bool:
        """Whether it is held only against inputs of its own label.

        Jobs that start from one state may pipe in the same first rows at the same moment.
        """
        return self._origin.is_compared and self._origin.is_label and not self._origin.place

    def _digest(self, rows: int) -> int:
        return int(self._digests[rows - self._print.rows - 1]) >> 24

    def _release(self) -> Iterator[Rows]:
        while self._held:
            columns, hashes = self._held.popleft()
            size = len(hashes)
            known, self._given = min(size, max(0, self._known - self._given)), self._given + size
            if known < size:
                if not self._origin.keeps_repeats:
                    self._overlap.add(hashes[known:])
                yield size - known, slice_columns(columns, known, size) if known else columns

    def _judge(self) -> None:
        rows, key = self._print.rows, self._print.key
        if key is None:
            if self._has_ended or rows >= OPENING_ROWS:
                self._begin()
            return
        if self._records is None:
            (self._records, self._field), self._sent_early = self._read_records(key), self._given
            records = {x: _Record(**json.loads(text)) for x, text in self._records.items()}
            own = self._origin.name if self._is_scoped else None
            self._candidates = {x: item for x, item in records.items() if own in (None, item.label)}
        is_enough = self._origin.keeps_repeats
        for field, record in list(self._candidates.items()):
            if not self._agrees(record):
                del self._candidates[field]
            elif self._has_ended or rows >= record.rows or (is_enough and self._is_sure):
                self._continue(field, record)
                return
        if not self._candidates:
            self._begin()
        elif self._is_sure:
            self._held.clear()
            self._given, self._digests = rows, self._digests[-2:]

    @property
    def _is_sure(self) -> bool:
        return self._agreed >= _BEYOND_DOUBT

    def _agrees(self, record: _Record) -> bool:
        agreed, rows = 0, self._print.rows
        checks = zip(_places(record.rows), record.digests, strict=True)
        for place, digest in (check for check in checks if check[0] <= rows):
            is_at_hand = rows - place < len(self._digests)
            if digest != self._marks.get(place, self._digest(place) if is_at_hand else digest):
                break
            agreed = place
        else:
            self._agreed = max(self._agreed, agreed)
            return True
        is_edited = self._is_sure or agreed >= min(_BEYOND_DOUBT, max(FEW_ROWS, record.rows / 2))
        if is_edited and not self._origin.keeps_repeats and len(self._candidates) == 1:
            raise InputError(
                f"{self._origin.name} was not sent: its first {agreed:,} rows are those of"
                f" {record.label}, which the stream has, but it differs before row {place + 1:,}."
                " Send only the new rows, or give --keep-repeats"
            )
        return False

    def _continue(self, field: str, record: _Record) -> None:
        self.label = record.label
        if self._origin.keeps_repeats:
            self._field = ""
            return
        if not record.is_in_order:
            raise InputError(
                f"{self._origin.name} was not sent: {record.rows:,} of its rows are in the stream,"
                " from a send that did not finish, and it is not known which. Start a new stream,"
                " or give --keep-repeats"
            )
        self._field, self._stored = field, (self._records or {})[field]
        self._known = self._claimed = min(record.rows, self._print.rows)
        self._repeated = self._sent_early

    def _read_records(self, key: str) -> tuple[dict[str, str], str]:
        """Return the records with this opening by their fields, and the field for a new one."""
        found, free = dict[str, str](), []
        for scope in ("", *[_short(self._origin.name)] * self._origin.is_label):
            for field in (f"input {key}{scope} {number}" for number in count()):
                if not (stored := self._ask("HGET", field)):
                    free.append(field)
                    break
                found[field] = stored.decode()
        return found, free[self._is_scoped]

    @property
    def _place_field(self) -> str:
        return f"place {_short(str(self._origin.place))}"

    def _begin(self) -> None:
        """Label an input that has no record. A small file may still be known by its place."""
        origin, own = self._origin, self._print
        self.label = origin.name
        if not origin.place:
            return
        label, rows, digest = json.loads(self._ask("HGET", self._place_field) or '["", 0, 0]')
        # Few rows could be the same again by chance, unless they have fractions.
        is_same = 0 < rows <= own.rows and own.fractions(rows) >= (1 if rows < own.rows else 3)
        is_piece = not (own.key or origin.is_unit) and own.rows < FEW_ROWS
        if is_same and self._digest(rows) == digest and not origin.keeps_repeats:
            self.label = label
            self._known = self._claimed = rows
        elif label and is_piece and not origin.is_label:
            self.label = label
        elif not (origin.is_label or origin.is_trial):
            number = self._ask("HINCRBY", f"name {_short(origin.name)}", 1)
            self.label = origin.name + f"@{number}" * (number > 1)
        if not own.key and own.rows < FEW_ROWS:
            self._small = json.dumps([self.label, own.rows, self._digest(own.rows)])

    def _ask(self, command: str, *arguments: object) -> Any:
        def run() -> Any:
            with connection.use() as redis:
                return redis.execute_command(command, self._hash, *arguments)

        connection = self._client.connection
        return connection.persist(run, self._client.timeout)


def _short(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:24]
