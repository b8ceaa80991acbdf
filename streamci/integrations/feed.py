"""The base of the integrations: it passes a tool's values to a series, and says when to stop."""

import secrets
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from streamci.errors import InputError
from streamci.integrations.options import SeriesOptions
from streamci.kinds.series.accumulator import Series
from streamci.kinds.series.spec import SeriesSpec
from streamci.numerics.arrays import Floats
from streamci.results.report import Report
from streamci.running.sinks import LocalSink, Sink, StreamSink
from streamci.transport.client import Client

_LAYOUT = ("by", "weight", "time_weighted", "interleaved")
"""The options that describe the shape of a row. The integration sets them, and not the user."""


class FeedOptions(SeriesOptions, total=False):
    """The keywords that every integration takes: those of ``Series``, ``into`` and ``client``."""

    stats: Sequence[str]
    variables: Sequence[str]
    ess: float | None
    joint: bool
    into: Series | str | None
    client: Client | None


class Feed:
    """Passes a tool's output to a series, in this process or on the daemon.

    Parameters
    ----------
    into
        Where the values go: a ``Series``, or the name of a stream on the daemon. Several runs may
        share either, and their values are kept apart as separate sources. By default the feed
        makes a ``Series`` of its own.
    client
        The ``Client`` through which to reach the stream. By default, one for the default server.
    options
        Keywords of ``Series``, such as ``relative=0.05``. With a stream's name they create the
        stream; without any, it must exist already. ``variables`` picks some of the tool's
        variables, by name or by a pattern.
    """

    def __init__(self, **options: Unpack[FeedOptions]) -> None:
        self._into, self._client = options.pop("into", None), options.pop("client", None)
        self._options: dict[str, Any] = dict(options)
        if not isinstance(self._into, Series | str | None):
            raise InputError("into takes a Series, or the name of a stream")
        if self._client and not isinstance(self._into, str):
            raise InputError("client goes with a stream; give its name as into")
        if isinstance(self._into, Series) and options:
            raise InputError(f"the Series has its options already; give {min(options)} to it")
        # A mistake is better shown now than after the tool has started.
        SeriesSpec.parse(self._options, before_header=True)
        self._name_run()
        self._sink: Sink | None = None
        self._picked: list[int] | int = []
        """Which entries of the tool's row are the variables of the series."""

    @property
    def done(self) -> bool:
        """Whether the decision is final. For a stream it lags the data by a moment."""
        return self._sink is not None and self._sink.is_final()

    def report(self, level: float | None = None) -> Report:
        """Return the current intervals and the decision."""
        return self._opened.report(level)

    @property
    def _opened(self) -> Sink:
        if self._sink is None:
            raise InputError("the tool has given no values yet; check that it runs with this hook")
        return self._sink

    def _name_run(self) -> None:
        """Keep the sources from here on apart from those of other runs that share the series."""
        self._run = "" if self._into is None else f"{secrets.token_hex(4)}/"

    def _open(self, columns: Sequence[str] = (), **layout: str) -> None:
        """Start the series, for rows of these ``columns`` or with the fields of ``layout``."""
        sink, into = self._find_sink(columns, layout), self._into
        if not isinstance(spec := sink.spec, SeriesSpec):
            raise InputError(f"{into} is of the {spec.kind} kind; a tool's output needs a series")
        for name in _LAYOUT:
            if getattr(spec, name) != layout.get(name):
                raise InputError(f"this tool needs a series with {name}={layout.get(name)!r}")
        if columns:
            places = {name: at for at, name in enumerate(columns)}
            if isinstance(into, Series):
                # An empty series that names no variables takes the tool's.
                into.choose(columns)
                sink.spec = spec = into.spec
            picked = [places[name] for name in spec.among(columns)]
            self._picked = picked if len(picked) > 1 else picked[0]
        # Asked now, so that a missing daemon is warned of before the tool starts.
        sink.is_final()
        self._sink = sink

    def _find_sink(self, columns: Sequence[str], layout: dict[str, str]) -> Sink:
        if isinstance(self._into, Series):
            return LocalSink(self._into)
        spec = SeriesSpec.parse(self._options | layout, before_header=bool(columns))
        spec = spec.with_offered(columns) if columns else spec
        if self._into is None:
            return LocalSink(Series(**spec.given))
        return StreamSink(self._client or Client(), self._into, spec if self._options else None)

    def _add_rows(self, rows: Floats) -> None:
        """Add a matrix that has one row for each source, such as a chain, and all the columns."""
        for source, row in enumerate(np.asarray(rows)[:, self._picked].tolist()):
            self._add(row, str(source))

    def _add(self, value: Any, source: str = "0", **fields: Any) -> None:
        self._opened.update(value, source=self._run + source, **fields)
