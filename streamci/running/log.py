"""The CSV file of finished runs, from which the same call goes on after an interruption."""

import csv
import io
import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from streamci.errors import InputError
from streamci.grid import Grid
from streamci.results.formatting import listing, spreadsheet_text
from streamci.running.calls import Result
from streamci.running.scheduler import Batch, nth_seed

_REMEDY = "give another log, or delete this one to start again"
_LONGEST_CELL = (1 << 31) - 1


class RunLog:
    """A row has a run's scenario, arm, round and seed, then its results, and then its settings.

    ``settings`` has a text for each arm, which tells what else the results depend on. A number
    stands in its cell as it is. Anything else, such as a run's many rows, is written as JSON.
    """

    def __init__(
        self, path: str | os.PathLike[str], grid: Grid, settings: Mapping[str, str], seed_key: str
    ) -> None:
        self._path, self._seed_key, self._has_arms = Path(path), seed_key, "" not in settings
        self._settings = {arm: spreadsheet_text(text) for arm, text in settings.items()}
        self._start = [
            *map(spreadsheet_text, grid.each),
            *["arm"] * self._has_arms,
            "round",
            "seed",
        ]
        self._cells = {
            (scenario, arm): tuple(map(spreadsheet_text, [*scenario, *[arm] * self._has_arms]))
            for scenario in grid.listed
            for arm in settings
        }
        self.names: list[str] = []
        """The names of the results, once there is a row."""

    def __enter__(self) -> Self:
        try:
            self._file = self._path.open("a+b")
        except OSError as error:
            raise InputError(f"cannot write the log {self._path}: {error.strerror}") from None
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self._file.close()
                raise self._refusal("is in use by another call; wait for that to end") from None
            except OSError:
                # Some shared file systems have no locks.
                pass
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def read(self) -> list[tuple[Batch, Result]]:
        """Return the runs so far. A last line that was cut short is taken off the file."""
        self._file.seek(0)
        data = self._file.read()
        whole, start = data[: data.rfind(b"\n") + 1], _lines([self._start])[:-1]
        if not whole and not (start.startswith(data) or data.startswith(start)):
            raise self._refusal(f"is no log of these runs; {_REMEDY}")
        limit = csv.field_size_limit(_LONGEST_CELL)
        try:
            text = io.StringIO(whole.decode("utf-8-sig", errors="replace"), newline="")
            runs = list(self._runs(csv.reader(text)))
        except csv.Error:
            raise self._refusal(f"is no log of these runs; {_REMEDY}") from None
        finally:
            csv.field_size_limit(limit)
        self._file.truncate(len(whole))
        return runs

    def add(self, batch: Batch, results: Sequence[Any]) -> None:
        """Write the runs of a batch, except those whose result is no mapping, as after an error."""
        start, rows = self._cells[batch.scenario, batch.arm], []
        for number, result in zip(batch.rounds, results, strict=True):
            if not isinstance(result, dict):
                continue
            if not self.names:
                self.names = list(result)
                rows.append([*self._start, *map(spreadsheet_text, result), "settings"])
            cells = (_written(result[name]) for name in self.names)
            seed = nth_seed(self._seed_key, number)
            rows.append([*start, str(number), str(seed), *cells, self._settings[batch.arm]])
        self._file.write(_lines(rows))
        self._file.flush()

    def _runs(self, rows: Iterator[list[str]]) -> Iterator[tuple[Batch, Result]]:
        if (header := next(rows, None)) is None:
            return
        width, known = len(self._start), {cells: key for key, cells in self._cells.items()}
        if header[:width] != self._start or header[-1] != "settings":
            raise self._refusal(
                f"has the columns {listing(header)}, and a log of these runs begins with"
                f" {listing(self._start)}; {_REMEDY}"
            )
        self.names = [name.removeprefix("'") for name in header[width:-1]]
        for line, row in ((line, row) for line, row in enumerate(rows, 2) if row):
            try:
                number, seed = int(row[width - 2]), int(row[width - 1])
                result = dict(zip(self.names, map(_read, row[width:-1]), strict=True))
            except (ValueError, IndexError):
                raise self._refusal(f"is damaged in line {line}; take that line out") from None
            if (key := known.get(tuple(row[: width - 2]))) is None:
                at = ", ".join(map("=".join, zip(header, row[: width - 2], strict=False)))
                raise self._refusal(
                    f"has runs at {at}, which is not among these settings; {_REMEDY}"
                )
            if row[-1] != (now := self._settings[key[1]]):
                raise self._refusal(
                    f"was made with other settings ({row[-1] or 'none':.200}, and now"
                    f" {now or 'none':.200}); {_REMEDY}"
                )
            if seed != nth_seed(self._seed_key, number):
                raise self._refusal(f"was made with another seed; give that seed, or {_REMEDY}")
            yield Batch(*key, range(number, number + 1)), result

    def _refusal(self, problem: str) -> InputError:
        return InputError(f"the log {self._path} {problem}")


def _lines(rows: Sequence[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _written(cell: Any) -> str:
    return repr(cell) if type(cell) is float else json.dumps(cell, separators=(",", ":"))


def _read(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return json.loads(text)
