"""What all the attached tools share: where their rows go, and whether they may stop."""

import secrets
import warnings
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from streamci.errors import InputError
from streamci.integrations.options import SeriesOptions
from streamci.kinds.series.accumulator import Series
from streamci.kinds.series.spec import SeriesSpec
from streamci.numerics.arrays import Floats
from streamci.registry import load_spec
from streamci.results.report import Report
from streamci.transport.client import Client

_LAYOUT = ("by", "weight", "time_weighted", "interleaved")
"""The options that say what a row is, which the tool decides."""


class FeedOptions(SeriesOptions, total=False):
    """The keywords of a table, and where a ``Feed`` sends its rows."""

    stats: Sequence[str]
    variables: Sequence[str]
    ess: float | None
    joint: bool
    into: Series | str | None
    client: Client | None


class _Stream:
    """A series on the daemon, with the methods of ``Series`` that a feed uses."""

    def __init__(self, client: Client, name: str) -> None:
        spec = load_spec(client.status(name).spec)
        if not isinstance(spec, SeriesSpec):
            raise InputError(f"{name} is of the {spec.kind} kind; a tool's output needs a series")
        self.client, self.name, self.spec = client, name, spec
        if not client.daemons():
            message = f"no daemon is running, so {name} gets no decision: start `streamci serve`"
            warnings.warn(message, stacklevel=1)

    def choose(self, offered: Sequence[str]) -> list[str]:
        return self.spec.among(offered)

    def update(self, value: Any, /, **fields: Any) -> None:
        self.client.send(self.name, value, **fields)

    def report(self, level: float | None = None) -> Report:
        return self.client.query(self.name, level)


def is_final(series: Series | _Stream) -> bool:
    if isinstance(series, _Stream):
        return series.client.should_stop(series.name)
    return (decision := series.decision) is not None and decision.final


class Feed:
    """Takes a tool's output to a series, in this process or on the daemon.

    Parameters
    ----------
    into
        Without it the feed has a ``Series`` of its own. Several runs may share a ``Series``, or the
        name of a stream on the daemon, and each run has its own sources there.
    client
        For a stream: the ``Client`` to use, if not that of the default server.
    options
        Keywords of ``Series``. They also declare a stream; without them it has to exist.
        ``variables`` picks some of the tool's variables, by name or by a pattern.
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
        self._run = "" if self._into is None else f"{secrets.token_hex(4)}/"
        self._series: Series | _Stream | None = None
        self._picked: list[int] | int = []
        """The places of the series' variables in a row of the tool's."""

    @property
    def done(self) -> bool:
        """Whether the decision is final. For a stream it lags the data by a moment."""
        return self._series is not None and is_final(self._series)

    def report(self, level: float | None = None) -> Report:
        """Return the current intervals and the decision."""
        return self._opened.report(level)

    @property
    def _opened(self) -> Series | _Stream:
        if self._series is None:
            raise InputError("the tool has given no values yet; check that it runs with this hook")
        return self._series

    def _open(self, columns: Sequence[str] = (), **layout: str) -> None:
        """Start the series, for rows of these ``columns`` or with the fields of ``layout``."""
        series = self._find_series(columns, layout)
        for name in _LAYOUT:
            if getattr(series.spec, name) != layout.get(name):
                raise InputError(f"this tool needs a series with {name}={layout.get(name)!r}")
        if columns:
            places = {name: at for at, name in enumerate(columns)}
            picked = [places[name] for name in series.choose(columns)]
            self._picked = picked if len(picked) > 1 else picked[0]
        self._series = series

    def _find_series(self, columns: Sequence[str], layout: dict[str, str]) -> Series | _Stream:
        if isinstance(self._into, Series):
            return self._into
        spec = SeriesSpec.parse(self._options | layout, before_header=bool(columns))
        options = (spec.with_offered(columns) if columns else spec).given
        if self._into is None:
            return Series(**options)
        client = self._client or Client()
        if self._options:
            client.create(self._into, **options)
        return _Stream(client, self._into)

    def _add_rows(self, rows: Floats) -> None:
        """Add one row of all the ``columns`` from each of the tool's sources."""
        for source, row in enumerate(np.asarray(rows)[:, self._picked].tolist()):
            self._add(row, str(source))

    def _add(self, value: Any, source: str = "0", **fields: Any) -> None:
        self._opened.update(value, source=self._run + source, **fields)
