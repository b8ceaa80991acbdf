"""Reads the files named on a command line, with a progress bar on long ones."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from streamci.core.accumulator import Accumulator
from streamci.errors import InputError
from streamci.fields import Field
from streamci.limits import MAX_LABEL_LENGTH
from streamci.readers.base.options import ReadOptions, Rows
from streamci.readers.base.tally import Tally
from streamci.readers.reader import read_rows
from streamci.results.formatting import printable
from streamci_cli.render import console

_BAR_AFTER_SECONDS = 0.5


def with_source(fields: Sequence[Field], rows: Rows, source: str | None) -> Rows:
    """Give the rows a source, if the kind has sources and no column has supplied one."""
    if source and any(field.name == "source" for field in fields):
        label = source.encode(errors="replace").decode()[-MAX_LABEL_LENGTH:]
        rows[1].setdefault("source", label)
    return rows


def rejection_notes(accumulator: Accumulator[Any], tallies: Iterable[Tally]) -> list[str]:
    """Explain the rejections that are the kind's own, and so unknown to the reader."""
    if accumulator.rejected <= sum(tally.rows - tally.usable for tally in tallies):
        return []
    reasons = {item.reason: item.observation for item in reversed(accumulator.rejections)}
    return [f"rejected {seen}: {reason}" for reason, seen in list(reasons.items())[:3]]


class Inputs:
    """The files of one command. Where the kind has sources, each file is one."""

    def __init__(
        self,
        paths: Sequence[str],
        fields: Sequence[Field],
        options: ReadOptions,
        source: str | None = None,
    ) -> None:
        if source is not None and not any(field.name == "source" for field in fields):
            raise InputError("--source goes with the series kind only; leave it out")
        files = [os.path.realpath(path) for path in paths]
        if len(set(files)) < len(files):
            twice = next(
                path for path, file in zip(paths, files, strict=True) if files.count(file) > 1
            )
            raise InputError(f"{twice} is named twice, which would count its data twice")
        self.paths, self.tallies = paths, list[Tally]()
        self._fields, self._options, self._source = fields, options, source

    def rows(self, live: bool = False) -> Iterator[Rows]:
        self.tallies = []
        for path in self.paths:
            yield from self._read(path, live)

    def check(self) -> None:
        """Read the files that can be read twice, so that an error comes before any is sent."""
        for path in self.paths:
            if path != "-" and (os.path.isfile(path) or not os.path.exists(path)):
                for _ in self._read(path, live=False):
                    pass

    def notes(self) -> list[str]:
        return [note for tally in self.tallies for note in tally.notes()]

    def _read(self, path: str, live: bool) -> Iterator[Rows]:
        tally = Tally("standard input" if path == "-" else path, self._options.strict)
        self.tallies.append(tally)
        source = self._source or (None if path == "-" else path)
        with _progress_bar(path) as progress:
            for rows in read_rows(path, self._fields, self._options, tally, progress, live):
                yield with_source(self._fields, rows, source)
        if not tally.rows:
            tally.remark("no line matches --match" if self._options.match else "it holds no rows")


@contextmanager
def _progress_bar(path: str) -> Iterator[Callable[[float], None]]:
    start, bar = time.monotonic(), list[Any]()

    def update(share: float) -> None:
        if not bar and sys.stderr.isatty() and time.monotonic() - start > _BAR_AFTER_SECONDS:
            from rich.markup import escape
            from rich.progress import Progress

            display = Progress(console=console(stderr=True), transient=True, redirect_stdout=False)
            bar.extend(
                [stack.enter_context(display), display.add_task(escape(printable(path)), total=1)]
            )
        if bar:
            bar[0].update(bar[1], completed=share)

    with ExitStack() as stack:
        yield update
