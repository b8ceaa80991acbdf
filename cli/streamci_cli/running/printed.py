"""The rows in what one job prints."""

import time
from collections.abc import Iterator, Sequence

from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.base.options import BLOCK_BYTES, ReadOptions, Rows
from streamci.readers.base.tally import Tally
from streamci.readers.reader import naming
from streamci.readers.text.stream import TextReader
from streamci_cli.running.job import Job
from streamci_cli.running.runner import TICK_SECONDS


class Printed:
    def __init__(
        self, job: Job, fields: Sequence[Field], reading: ReadOptions, tally: Tally
    ) -> None:
        self.job, self.tally = job, tally
        self.is_read = False
        # Rows of different jobs must not pass for pairs.
        tally.first_row = job.seed
        self._reader = TextReader(fields, reading, tally)
        self._read_at = 0.0

    def rows(self, promptly: bool = False) -> Iterator[Rows]:
        """Yield the rows that are due: all once the job has ended, and else a block at a time."""
        job, reader, now = self.job, self._reader, time.monotonic()
        is_due = promptly and now - self._read_at > TICK_SECONDS
        if self.is_read or not (is_due or job.ended or len(job.unread) >= BLOCK_BYTES):
            return
        self._read_at, self.is_read = now, job.ended
        try:
            with naming(self.tally.name):
                if job.unread:
                    yield from reader.feed(job.take())
                if job.ended:
                    yield from reader.finish(complete=job.has_succeeded)
                elif is_due:
                    yield from reader.hurry()
        except InputError:
            # The last words of a command that failed are no table, and its failure is the news.
            if job.has_succeeded or not job.ended:
                raise

    def no_observation(self) -> InputError:
        if self.tally.filtered:
            return InputError(self.tally.notes()[0])
        return InputError(
            f"{self.tally.name}: the command ended without printing an observation; it must print"
            " numbers on its standard output, or lines for --match to pick them from"
        )
