"""Reads the files named on a command line, with a progress bar on long ones."""

import glob
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from streamci.errors import InputError
from streamci.fields import Field
from streamci.notes import Note, note
from streamci.readers.base.labels import as_label
from streamci.readers.base.notes import Doubts, Notes
from streamci.readers.base.options import ReadOptions, Rows
from streamci.readers.base.tally import Shared, Tally
from streamci.readers.columns.watch import PART, SOURCE
from streamci.readers.reader import read_rows
from streamci.readers.shuffling import RECORD, shuffled
from streamci.readers.sources import merged, numbered, with_source
from streamci.results.formatting import printable
from streamci.results.report import Report
from streamci.running.sinks import Sink
from streamci.spec import Spec
from streamci_cli.render import console

_BAR_AFTER_SECONDS = 0.5
_OPEN_FILES = 128

Sift = Callable[[str, Iterator[Rows]], Iterator[Rows]]


def name_of(path: str) -> str:
    return "standard input" if path == "-" else path


def expanded(paths: Sequence[str]) -> list[str]:
    """Return the files that patterns match, where the shell has not done so, as on Windows."""
    found = ((path, not os.path.exists(path) and sorted(glob.glob(path))) for path in paths)
    return [file for path, files in found for file in files or [path]]


def for_spec(options: ReadOptions, spec: Spec) -> ReadOptions:
    # A computed field is no column of the file, though it is natural to ask for it as one.
    rows, definitions = spec.row_options(), spec.definitions
    columns = tuple(name for name in options.columns if name not in definitions.names)
    if options.shuffle and not rows.are_independent:
        raise InputError(
            f"--shuffle does not go with the {spec.kind} kind; it is for independent rows, under"
            " --kind arms or --kind sequential"
        )
    rows = replace(rows, unit=None) if rows.unit in definitions.names else rows
    rows = replace(rows, each=tuple(spec.each), named_fields=(*rows.named_fields, *spec.each))
    return replace(options, columns=columns, rows=rows, definitions=definitions, seed=spec.seed)


def refuse_shuffle(options: ReadOptions, way: str) -> None:
    if options.shuffle:
        raise InputError(f"--shuffle needs finished files, so it does not go with {way}")


def with_notes(report: Report, notes: Iterable[str], doubted: Iterable[str] = ()) -> Report:
    """Add the reader's notes, and those of its doubts that no interval shows yet."""
    shown = {text for item in report.intervals for text in item.notes}
    return replace(report, notes=(*report.notes, *(n for n in doubted if n not in shown), *notes))


def rejection_notes(sink: Sink, tallies: Iterable[Tally]) -> list[Note]:
    """Explain the rows that the kind rejected. The reader's own notes cover unreadable ones."""
    return sink.rejection_notes(sum(tally.rows - tally.usable for tally in tallies))


class Inputs:
    """The files of one command. Where the kind has sources or units, each file may be one."""

    def __init__(
        self,
        paths: Sequence[str],
        fields: Sequence[Field],
        options: ReadOptions,
        source: str | None = None,
    ) -> None:
        unit = options.rows.unit
        self._origin = next((f for f in fields if f.from_origin or f.name == SOURCE != unit), None)
        if source is not None and not (self._origin or unit):
            raise InputError("--source does not go with this kind; leave it out")
        files = [os.path.realpath(path) for path in paths]
        if len(set(files)) < len(files):
            twice = next(
                path for path, file in zip(paths, files, strict=True) if files.count(file) > 1
            )
            raise InputError(f"{twice} is named twice, which would count its data twice")
        self.paths, self.tallies = paths, list[Tally]()
        self.fields, self.options, self.source = fields, options, source

    @property
    def names(self) -> dict[str, list[str]]:
        """The columns that each field is read from, once the first rows have come."""
        return next((tally.names for tally in self.tallies if tally.names), {})

    @property
    def are_nested(self) -> bool:
        """Whether the files hold arrays of runs, and can be read again with each run as a unit."""
        is_free = not (self.options.rows.unit or self.options.where)
        is_nested = any(tally.is_nested for tally in self.tallies)
        return is_nested and is_free and all(map(os.path.isfile, self.paths))

    def rows(self, live: bool = False, sift: Sift | None = None) -> Iterator[Rows]:
        """Files of different sources take turns, so that no stop falls inside the first.

        ``sift`` gets each file's rows first. It then also tells the versions of a file apart.
        """
        rows, options = self._in_turns(live, sift), self.options
        return shuffled(rows, options.rows, options.seed) if options.shuffle else rows

    def _in_turns(self, live: bool, sift: Sift | None) -> Iterator[Rows]:
        with _progress_bar(self.paths) as progress:
            files = self._open(self.paths, live, progress, is_versioned=not sift)
            if sift:
                files = [sift(*pair) for pair in zip(self.paths, files, strict=True)]
            # The rows of a flattened ensemble have turns of their own.
            if self.source or not self._origin or self.options.rows.in_turns:
                yield from chain(*files)
                return
            for start in range(0, len(files), _OPEN_FILES):
                some = files[start : start + _OPEN_FILES]
                yield from merged(some, self._origin.name, self.options.rows.each)

    def check(self, sift: Sift | None = None) -> None:
        """Read the files that can be read twice, so that an error comes before any is sent."""
        paths = [p for p in self.paths if p != "-" and (os.path.isfile(p) or not os.path.exists(p))]
        with _progress_bar(paths) as progress:
            for path, rows in zip(paths, self._open(paths, False, progress), strict=True):
                for _ in sift(path, rows) if sift else rows:
                    pass
        found = [(topic.split()[0], text) for topic, text in self.doubts().items()]
        for text in (text for topic in ("repeats", "cycle") for own, text in found if own == topic):
            raise InputError(f"nothing was sent: {text}")

    def tally(self, path: str, shared: Shared, name: str, version: str = "") -> Tally:
        """Start the account of a file, which its notes will call ``name``.

        As a unit, the file differs from one that was sent under its name in another ``version``.
        """
        # These two are no column of the user's, so one file is enough to give them.
        is_implied = self.options.rows.unit in (SOURCE, PART) and path != "-"
        own = as_label(path + version) if is_implied or len(self.paths) > 1 else None
        unit = self.source or own
        is_whole_arm = not self.source and len(self.paths) > 1
        return Tally(name, self.options.strict, shared, self._label(path), unit, is_whole_arm)

    def _label(self, path: str) -> str | None:
        """Return the label of a file's rows, where files are the samples or arms to compare."""
        if self.source or len(self.paths) < 2 or not self._origin:
            return self.source
        names = self._origin.parts if len(self._origin.parts) == len(self.paths) else self.paths
        return as_label(names[self.paths.index(path)])

    def notes(self) -> list[Note]:
        return Notes(self.tallies).lines()

    def doubts(self) -> dict[str, Note]:
        doubts = Doubts()
        doubts.add(self.tallies)
        return doubts.found

    def _open(
        self,
        paths: Sequence[str],
        live: bool,
        progress: Callable[[str, float], None],
        is_versioned: bool = False,
    ) -> list[Iterator[Rows]]:
        shared = Shared()
        self.tallies = [
            self.tally(path, shared, name_of(path), _version(path) if is_versioned else "")
            for path in paths
        ]
        # The files of one source go on from each other, so a step counts once among them all.
        for tally in self.tallies if self.source else ():
            tally.steps = self.tallies[0].steps
        pairs = zip(paths, self.tallies, strict=True)
        return [self._read(path, tally, live, partial(progress, path)) for path, tally in pairs]

    def _read(
        self, path: str, tally: Tally, live: bool, progress: Callable[[float], None]
    ) -> Iterator[Rows]:
        source = self.source or (None if path == "-" else path)
        fields = [*self.fields, *[RECORD] * self.options.shuffle]
        for rows in read_rows(path, fields, self.options, tally, progress, live):
            if (
                tally.walkers
                and not self.options.rows.unit
                and (self.source or len(self.paths) > 1)
            ):
                rows[1]["source"] = numbered(source or "", rows[1]["source"])
            yield with_source(self.fields, rows, source)
        if not (tally.rows or tally.filtered):
            tally.remark(note("no-line-matches" if self.options.match else "no-rows"))


def _version(path: str) -> str:
    return f"@{os.stat(path).st_mtime_ns}" if os.path.isfile(path) else ""


@contextmanager
def _progress_bar(paths: Sequence[str]) -> Iterator[Callable[[str, float], None]]:
    start, bar, shares = time.monotonic(), list[Any](), dict[str, float]()

    def update(path: str, share: float) -> None:
        shares[path] = share
        if not bar and sys.stderr.isatty() and time.monotonic() - start > _BAR_AFTER_SECONDS:
            from rich.markup import escape
            from rich.progress import Progress

            display = Progress(console=console(stderr=True), transient=True, redirect_stdout=False)
            name = escape(printable(path)) if len(paths) == 1 else f"{len(paths)} files"
            bar.extend([stack.enter_context(display), display.add_task(name, total=len(paths))])
        if bar:
            bar[0].update(bar[1], completed=sum(shares.values()))

    with ExitStack() as stack:
        yield update
