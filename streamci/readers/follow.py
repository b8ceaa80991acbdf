"""Follows a growing file through truncation and rotation, and resumes where it left off."""

import json
import os
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import IO, Self

from streamci.columns import slice_columns
from streamci.fields import Field
from streamci.readers.options import BLOCK_BYTES, ReadOptions, Rows
from streamci.readers.reader import naming
from streamci.readers.tally import Tally
from streamci.readers.text import TextReader

_CHECKED_BYTES = 1024


@dataclass(frozen=True)
class Cursor:
    """A place in a file, which is known by its content and not by its name or inode.

    The file starts with ``size`` bytes whose CRC-32 is ``crc``, and its first ``rows`` rows have
    been taken. ``sample`` and ``names`` make a later reader find the same rows in it.
    """

    size: int = 0
    crc: int = 0
    rows: int = 0
    sample: int = 0
    names: Sequence[str] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def after(self, rows: int) -> str:
        """Return the stored form of the place ``rows`` rows further on."""
        return json.dumps(asdict(replace(self, rows=self.rows + rows)))

    def is_in(self, file: IO[bytes]) -> bool:
        file.seek(0)
        crc, left = 0, self.size
        while left and (block := file.read(min(left, BLOCK_BYTES))):
            crc, left = zlib.crc32(block, crc), left - len(block)
        file.seek(0)
        return not left and crc == self.crc


class _Reading:
    """One pass over one file, from its start, which drops the rows that a cursor has taken."""

    def __init__(self, file: IO[bytes], reader: TextReader, cursor: Cursor) -> None:
        self.file, self.reader = file, reader
        self._resumed = cursor
        self._size = self._crc = self._rows = 0
        self._head = self._tail = b""

    @property
    def cursor(self) -> Cursor:
        if self._size < self._resumed.size:
            return replace(self._resumed, rows=max(self._rows, self._resumed.rows))
        rows = max(self._rows, self._resumed.rows)
        return Cursor(self._size, self._crc, rows, self.reader.sample, self.reader.names)

    def read(self) -> bytes | None:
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
        for size, columns in batches:
            taken = min(size, max(0, self._resumed.rows - self._rows))
            before = self.cursor
            self._rows += size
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
    ) -> None:
        self.tallies: list[Tally] = []
        self._path, self._fields, self._options, self._tell = path, fields, options, tell
        self._cursor = cursor or Cursor()
        self._reading: _Reading | None = None

    def poll(self) -> Iterator[tuple[Rows, Cursor]]:
        """Yield the whole rows that have been written since the last call."""
        with naming(str(self._path)):
            while True:
                if self._reading is None:
                    yield from self._open()
                if (reading := self._reading) is None:
                    return
                # Asked before the last read, so that nothing written before the move is missed.
                moved = self._has_moved(reading)
                while block := reading.read():
                    yield from reading.fresh(reading.reader.feed(block))
                if block is not None and not moved:
                    yield from reading.fresh(reading.reader.hurry())
                    return
                yield from self._leave(reading, truncated=block is None)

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
        self._tell(f"{self._path} was {'truncated' if truncated else 'replaced'}; starting again")
        self._reading = None
        with reading.file:
            copied = truncated and (yield from self._finish_copy(reading.cursor))
            if not copied:
                yield from reading.fresh(reading.reader.finish(complete=False))
                self._cursor = Cursor(names=reading.reader.names)

    def _open(self) -> Iterator[tuple[Rows, Cursor]]:
        try:
            file = self._path.open("rb")
        except FileNotFoundError:
            return
        if not self._cursor.is_in(file) and not (yield from self._finish_copy(self._cursor)):
            self._tell(
                f"{self._path} is not the file that was being followed, and no copy of that lies"
                " beside it; rows that it gained meanwhile are not sent"
            )
            self._cursor = Cursor(names=self._cursor.names)
        self._reading = self._begin(file, self._cursor)

    def _finish_copy(self, cursor: Cursor) -> Generator[tuple[Rows, Cursor], None, bool]:
        """Take the rest of the file from where rotation has put it, if that can be found."""
        siblings = [
            path
            for path in self._path.parent.iterdir()
            if path.name.startswith(self._path.stem) and path != self._path and path.is_file()
        ]
        # Without a row, a header alone would match the files of other runs.
        for path in sorted(siblings, key=os.path.getmtime, reverse=True) if cursor.rows else ():
            with path.open("rb") as file:
                if cursor.is_in(file):
                    reading = self._begin(file, cursor)
                    while block := reading.read():
                        yield from reading.fresh(reading.reader.feed(block))
                    yield from reading.fresh(reading.reader.finish(complete=False))
                    self._cursor = Cursor(names=reading.reader.names)
                    later = [
                        p.name for p in siblings if os.path.getmtime(p) > os.path.getmtime(path)
                    ]
                    if later:
                        self._tell(f"files newer than {path.name} are not sent: {', '.join(later)}")
                    return True
        return False

    def _begin(self, file: IO[bytes], cursor: Cursor) -> _Reading:
        self.tallies = [*self.tallies[-9:], Tally(file.name, self._options.strict)]
        reader = TextReader(
            self._fields, self._options, self.tallies[-1], cursor.sample, cursor.names
        )
        return _Reading(file, reader, cursor)
