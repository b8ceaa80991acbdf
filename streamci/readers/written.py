"""Finds the files that are written from now on, among those that an earlier run has left."""

import glob
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from streamci.readers.base.options import BLOCK_BYTES

_COMPARED_BYTES = 4096


@dataclass(frozen=True)
class _Old:
    size: int
    changed: int
    ending: bytes


class Written:
    """A file is known by its inode, so that one which is moved aside stays old, or stays read.

    With ``takes_old``, the files that are there already count as new.
    """

    def __init__(self, patterns: Sequence[str], takes_old: bool = False) -> None:
        self.unmatched = list(patterns)
        """The patterns that no new file fits yet."""
        self._patterns = patterns
        self._old: dict[tuple[int, int], _Old] = {}
        self._paths, self._keys = set[str](), set[tuple[int, int]]()
        for _, path, key, status in () if takes_old else self._files():
            with suppress(OSError):
                ending = _ending(path, status.st_size)
                self._old[key] = _Old(status.st_size, status.st_mtime_ns, ending)
        self.has_old_files = bool(self._old)

    def new_files(self) -> Iterator[tuple[str, int]]:
        """Yield each path once, with the number of old lines in a file that was appended to."""
        files = list(self._files())
        # The inode of a file that has gone may be given to a new one.
        self._keys &= {key for _, _, key, _ in files}
        for pattern, path, key, status in files:
            old = self._old.get(key)
            if old and (old.size, old.changed) == (status.st_size, status.st_mtime_ns):
                continue
            self.unmatched = [other for other in self.unmatched if other != pattern]
            is_known = path in self._paths or key in self._keys
            self._paths.add(path)
            self._keys.add(key)
            if not is_known:
                grown = old and status.st_size > old.size
                is_appended = old and grown and _ending(path, old.size) == old.ending
                yield path, _count_lines(path, old.size) if old and is_appended else 0

    def _files(self) -> Iterator[tuple[str, str, tuple[int, int], os.stat_result]]:
        for pattern in self._patterns:
            paths = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
            for path in sorted(paths):
                with suppress(FileNotFoundError):
                    if stat.S_ISREG((status := os.stat(path)).st_mode):
                        yield pattern, path, (status.st_dev, status.st_ino), status


def _ending(path: str, size: int) -> bytes:
    with open(path, "rb") as file:
        file.seek(max(0, size - _COMPARED_BYTES))
        return file.read(min(size, _COMPARED_BYTES))


def _count_lines(path: str, size: int) -> int:
    """Count the lines that begin in the first ``size`` bytes."""
    lines, left = min(size, 1), size - 1
    with open(path, "rb") as file:
        while left > 0 and (block := file.read(min(left, BLOCK_BYTES))):
            lines, left = lines + block.count(b"\n"), left - len(block)
    return lines
