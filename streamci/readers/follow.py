"""Follows a growing file through truncation and rotation, and resumes where it left off."""

import json
import os
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import IO, Self

from streamci.core.columns import slice_columns
from streamci.fields import Field
from streamci.readers.base.options import BLOCK_BYTES, ReadOptions, Rows
from streamci.readers.base.tally import Steps, Tally
from streamci.readers.checks.openings import is_distinctive, row_checksums
from streamci.readers.reader import naming
from streamci.readers.text.stream import TextReader

_CHECKED_BYTES = 1024
_OPENING_ROWS = 64


@dataclass(frozen=True)
class Cursor:
    """A place in a file, which is known by its content and not by its name or inode.

    The file starts with ``size`` bytes whose CRC-32 is ``crc``, and its first ``rows`` rows have
    been taken. ``sample`` and ``names`` make a later reader find the same rows in it. ``opening``
    has a checksum for each of the first rows, which shows if the same data is written anew.
    With ``--step``, ``steps`` were reached before this file began, and ``reached`` since.
    """

    size: int = 0
    crc: int = 0
    rows: int = 0
    sample: int = 0
    names: Sequence[str] = ()
    opening: Sequence[int] = ()
    steps: Steps = field(default_factory=dict)
    reached: Steps = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def after(self, rows: int) -> str:
        """Return the stored form of the place ``rows`` rows further on."""
        # An earlier release knows nothing of steps, and can read a cursor that has none.
        stored = asdict(replace(self, rows=self.rows + rows))
        return json.dumps({name: value for name, value in stored.items() if value != {}})

    def is_in(self, file: IO[bytes]) -> bool:
        file.seek(0)
        crc, left = 0, self.size
        while left and (block := file.read(min(left, BLOCK_BYTES))):
            crc, left = zlib.crc32(block, crc), left - len(block)
        file.seek(0)
        return not left and crc == self.crc


class _Reading:
    """One pass over one file, from its start, which drops the rows that have been taken.

    Those are the rows of ``cursor`` if the file is ``resumed``. Otherwise the file is new, unless
    it turns out to open with the same rows as the cursor's.
    """

    def __init__(
        self,
        file: IO[bytes],
        reader: TextReader,
        steps: Steps,
        cursor: Cursor,
        resumed: bool,
        tell: Callable[[str], None],
    ) -> None:
        self.file, self.reader, self._tell = file, reader, tell
        self._earlier = cursor
        self._before, self._steps = dict(steps), steps
        self._taken = cursor.rows if resumed else 0
        self._undecided = not resumed and is_distinctive(cursor.opening)
        self._held: list[Rows] = []
        self._opening: list[int] = []
        self._size = self._crc = self._rows = 0
        self._head = self._tail = b""

    @property
    def cursor(self) -> Cursor:
        if self._undecided or self._rows < self._taken:
            return self._earlier
        reader = self.reader
        place = self._size, self._crc, self._rows, reader.sample, reader.names
        return Cursor(*place, (*self._opening,), self._before, dict(self._steps))

    def _read(self) -> bytes | None:
        """Return the next bytes, or None if those before them are no longer what was read."""
        block = os.pread(self.file.fileno(), BLOCK_BYTES, self._size)
        # Checked after the read: a file may be emptied and grow past this point between two looks.
        for known, offset in ((self._head, 0), (self._tail, self._size - len(self._tail))):
            if os.pread(self.file.fileno(), len(known), offset) != known:
                return None
        self._size, self._crc = self._size + len(block), zlib.crc32(block, self._crc)
        self._head += block[: _CHECKED_BYTES - len(self._head)]
        self._tail = (self._tail + block)[-_CHECKED_BYTES:]
        return block

    def fresh(self, batches: Iterator[Rows]) -> Iterator[tuple[Rows, Cursor]]:
        for rows in batches:
            self._held.append(rows)
            self._opening += row_checksums(rows, _OPENING_ROWS - len(self._opening))
            known = list(self._earlier.opening)
            if self._undecided and self._opening[: len(known)] == known:
                self._taken = self._earlier.rows
                self._tell(
                    f"{self.file.name} opens with rows that were already sent, so its first"
                    f" {self._taken:,} rows are not sent again"
                )
            elif self._undecided and self._opening == known[: len(self._opening)]:
                continue
            yield from self._release()

    def rest(self) -> Generator[tuple[Rows, Cursor], None, bool]:
        """Yield the rows up to the file's end, and return whether it was truncated instead."""
        while block := self._read():
            yield from self.fresh(self.reader.feed(block))
        return block is None

    def finish(self, complete: bool = False) -> Iterator[tuple[Rows, Cursor]]:
        yield from self.fresh(self.reader.finish(complete))
        if self._held:
            self._tell(f"{self.file.name} held only rows that were already sent")

    def _release(self) -> Iterator[tuple[Rows, Cursor]]:
        self._undecided = False
        while self._held:
            size, columns = self._held.pop(0)
            taken = min(size, max(0, self._taken - self._rows))
            self._rows += taken
            before = self.cursor
            self._rows += size - taken
            if taken < size:
                yield (size - taken, slice_columns(columns, taken, size)), before


class Follower:
    """Gives each row of a file once, with the cursor that stands before it."""

    def __init__(
        self,
        path: Path,
        fields: Sequence[Field],
        options: ReadOptions,
        cursor: Cursor | None,
        tell: Callable[[str], None],
        new_tally: Callable[[str], Tally] = Tally,
    ) -> None:
        self.tallies: list[Tally] = []
        self._new_tally = new_tally
        self._path, self._fields, self._options, self._tell = path, fields, options, tell
        self._cursor = cursor or Cursor()
        self._reading: _Reading | None = None

    def poll(self) -> Iterator[tuple[Rows, Cursor]]:
        """Yield the whole rows that have been written since the last call."""
        with naming(str(self._path)):
            while True:
                if self._reading is None:
                    yield from self._open(first=not self.tallies)
                if (reading := self._reading) is None:
                    return
                # Asked before the last read, so that nothing written before the move is missed.
                moved = self._has_moved(reading)
                truncated = yield from reading.rest()
                if not (truncated or moved):
                    yield from reading.fresh(reading.reader.hurry())
                    return
                yield from self._leave(reading, truncated)

    def finish(self, complete: bool) -> Iterator[tuple[Rows, Cursor]]:
        """Yield the last rows of a file whose writer has ended, and if ``complete`` ended well."""
        yield from self.poll()
        with naming(str(self._path)):
            yield from self._reading.finish(complete) if self._reading else ()

    @property
    def waiting(self) -> int:
        """The number of lines held back because their format is not yet plain."""
        return self._reading.reader.waiting if self._reading else 0

    @property
    def awaits_first_row(self) -> bool:
        return self._reading is not None and not any(
            tally.rows or tally.filtered for tally in self.tallies
        )

    def close(self) -> None:
        if self._reading:
            self._reading.file.close()

    def _has_moved(self, reading: _Reading) -> bool:
        # A writer may go on with the old file until it has begun the new one.
        try:
            now = self._path.stat()
        except FileNotFoundError:
            return False
        return now.st_size > 0 and not os.path.samestat(now, os.fstat(reading.file.fileno()))

    def _leave(self, reading: _Reading, truncated: bool) -> Iterator[tuple[Rows, Cursor]]:
        self._tell(f"{self._path} was {'truncated' if truncated else 'replaced'}")
        self._reading = None
        with reading.file:
            self._cursor = reading.cursor
            if not (truncated and (yield from self._finish_copy())):
                yield from reading.finish()
                self._cursor = reading.cursor

    def _open(self, first: bool) -> Iterator[tuple[Rows, Cursor]]:
        try:
            file = self._path.open("rb")
        except FileNotFoundError:
            return
        resumed = self._cursor.is_in(file)
        if first and not resumed and not (yield from self._finish_copy()):
            self._tell(
                f"{self._path} has changed since it was last followed, and no copy of the old file"
                " lies beside it; rows that the old one gained meanwhile are not sent"
            )
        self._reading = self._begin(file, resumed)

    def _finish_copy(self) -> Generator[tuple[Rows, Cursor], None, bool]:
        """Take the rest of the file from where rotation has put it, if that can be found."""
        siblings = [
            path
            for path in self._path.parent.iterdir()
            if path.name.startswith(self._path.stem) and path != self._path and path.is_file()
        ]
        siblings.sort(key=os.path.getmtime, reverse=True)
        # Without a row, a header alone would match the files of other runs.
        for number, path in enumerate(siblings if self._cursor.rows else ()):
            with path.open("rb") as file:
                if self._cursor.is_in(file):
                    reading = self._begin(file, resumed=True)
                    yield from reading.rest()
                    yield from reading.finish()
                    self._cursor = reading.cursor
                    if later := ", ".join(newer.name for newer in siblings[:number]):
                        self._tell(f"files newer than {path.name} are not sent: {later}")
                    return True
        return False

    def _begin(self, file: IO[bytes], resumed: bool) -> _Reading:
        cursor, tally = self._cursor, self._new_tally(file.name)
        tally.shared.forget({earlier.name for earlier in self.tallies})
        self.tallies = [*self.tallies[-9:], tally]
        sample = cursor.sample if resumed else 0
        tally.steps = dict(cursor.steps if resumed else cursor.reached)
        reader = TextReader(self._fields, self._options, tally, sample, cursor.names)
        return _Reading(file, reader, tally.steps, cursor, resumed, self._tell)
