"""Sends inputs to a stream so that the same data counts once, and different files count apart."""

import os
import socket
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from streamci.core.columns import gather_columns, is_scalar
from streamci.fields import Field
from streamci.notes import Note
from streamci.readers.base.labels import as_label
from streamci.readers.base.options import ReadOptions, Rows
from streamci.running.sinks import Header, StreamSink, distrust_stream
from streamci.spec import Spec
from streamci.transport.catalog import StreamStatus
from streamci.transport.client import Client
from streamci.transport.novelty import Novelty, Origin
from streamci_cli.inputs import name_of

_INPUT = "#input"
"""A column that says, until the rows are sent, which of several inputs each is from."""
_FIRST_FORMAT = 3
"""Streams that an earlier release has created keep counting whatever they are sent."""


def counts_once(status: StreamStatus) -> bool:
    return bool(status.first_spec.get("version", 0) >= _FIRST_FORMAT)


def checks_sources(fields: Sequence[Field], options: ReadOptions) -> bool:
    """Whether the stream itself finds sources that repeat each other, and can drop them."""
    return not options.rows.unit and any(field.name == "source" for field in fields)


class Sender:
    """Appends the new rows of some inputs, with the records by which they are known again.

    A trial sends nothing, and only meets the errors that sending would.
    """

    def __init__(
        self,
        client: Client,
        stream: str,
        fields: Sequence[Field],
        options: ReadOptions,
        is_trial: bool = False,
    ) -> None:
        self._client, self._stream, self._origins = client, stream, {"source", options.rows.unit}
        self._fields = [f for f in fields if f.name not in {*self._origins, options.rows.pairing}]
        self._origin = partial(
            Origin,
            is_unit=bool(options.rows.unit),
            is_compared=checks_sources(fields, options),
            is_in_order=not (options.shuffle or options.rows.each),
            keeps_repeats=options.keep_repeats,
            is_trial=is_trial,
        )
        self._inputs: dict[str, Novelty] = {}
        self.doubts: dict[str, Note] = {}

    def expect(self, name: str, path: str | None, label: str | None = None) -> Novelty:
        """Begin an input. One without a ``path`` is live, and one with a ``label`` keeps that."""
        place = path and f"{socket.gethostname()}:{os.path.abspath(path)}"
        origin = self._origin(name=as_label(label or name), is_label=bool(label), place=place)
        self._inputs[name] = Novelty(self._client, self._stream, self._fields, origin)
        return self._inputs[name]

    def sift(self, source: str | None, path: str, batches: Iterator[Rows]) -> Iterator[Rows]:
        """Yield the new rows of a file or a pipe, under the label that the stream knows it by."""
        own = self.expect(name_of(path), path if os.path.isfile(path) else None, source)
        number = len(self._inputs) - 1

        def new_rows() -> Iterator[tuple[int, Mapping[str, Any]]]:
            for batch in batches:
                yield from own.add(*gather_columns(None, batch[1]))
            yield from own.end()

        for size, found in new_rows():
            columns = {**found, _INPUT: number}
            if own.label and not source and own.label != as_label(path):
                for field in columns.keys() & self._origins:
                    columns[field] = _renamed(columns[field], as_label(path), own.label)
            yield size, columns

    def send(self, size: int, columns: Mapping[str, Any]) -> None:
        inputs, owners, done = list(self._inputs.values()), columns.get(_INPUT, 0), 0

        def claims(rows: int) -> list[str]:
            nonlocal done
            counts = {owners: rows - done} if is_scalar(owners) else Counter(owners[done:rows])
            done = rows
            return [part for at, own in enumerate(inputs) for part in own.claim(counts.get(at, 0))]

        self.tell_doubts()
        rest = {name: column for name, column in columns.items() if name != _INPUT}
        self._client.send_claimed(self._stream, rest, claims)
        for own in inputs[owners : owners + 1] if is_scalar(owners) and inputs else inputs:
            own.note_sent()

    @property
    def can_resume(self) -> bool:
        """Whether sending the same again would add only what is missing."""
        return bool(self._inputs) and all(own.is_recorded for own in self._inputs.values())

    def tell_doubts(self) -> None:
        for name, own in self._inputs.items():
            if name not in self.doubts and (doubt := own.doubt):
                self.doubts[name] = doubt.about(name)
                distrust_stream(self._client, self._stream, self.doubts[name])

    def notes(self) -> list[Note]:
        remarks = (own.remark.about(name) for name, own in self._inputs.items() if own.remark)
        return [*self.doubts.values(), *remarks]


def _renamed(column: Any, old: str, new: str) -> Any:
    def rename(label: Any) -> Any:
        is_own = isinstance(label, str) and (label == old or label.startswith(f"{old}#"))
        return as_label(new + label[len(old) :]) if is_own else label

    if is_scalar(column):
        return rename(column)
    if not isinstance(column, list):
        return column
    return list(map({label: rename(label) for label in set(column)}.__getitem__, column))


class OnceSink(StreamSink):
    """Leaves out what an earlier run has printed, for a stream that could not drop it again."""

    def __init__(
        self, client: Client, name: str, spec: Spec | None, warn: Callable[[str], None]
    ) -> None:
        super().__init__(client, name, spec, warn)
        self._sender: Sender | None = None

    def recognise(self, options: ReadOptions) -> None:
        """Begin to do so, unless the stream or the options say otherwise."""
        is_wanted = not (options.keep_repeats or checks_sources(self.fields, options))
        if is_wanted and counts_once(self._client.status(self._name)):
            self._sender = Sender(self._client, self._name, self.fields, options)
            self._own = self._sender.expect("the output", None, "an earlier run")

    def add(self, size: int, columns: Mapping[str, Any], header: Header) -> None:
        if not self._sender:
            super().add(size, columns, header)
            return
        for rows in self._own.add(*gather_columns(None, columns)):
            self._sender.send(*rows)
        self._sender.tell_doubts()

    def close(self) -> list[Note]:
        """Send what is held back, and return the notes on what was left out."""
        if not self._sender:
            return []
        for rows in self._own.end():
            self._sender.send(*rows)
        self._sender.tell_doubts()
        return self._sender.notes()
