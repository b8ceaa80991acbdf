"""Ends ``pymc.sample`` once its estimates are precise enough."""

import multiprocessing
from collections import deque
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, Unpack

import numpy as np

from streamci.core.divergences import Divergences
from streamci.core.posterior import element_names
from streamci.errors import InputError
from streamci.integrations.feed import Feed, FeedOptions
from streamci.numerics.arrays import Floats
from streamci.results.report import Report
from streamci.running.sinks import LocalSink


class Callback(Feed):
    """Pass it as the ``callback`` of ``pymc.sample`` to end sampling once the target is met.

    ``draws`` is then only an upper limit. Make a new callback for each call of ``pymc.sample``.

    Tuning draws are left out. The n-th draws count once every chain has made its n-th, so a stop
    always rests on all the chains, and PyMC returns each with at least the draws that were
    counted. If the chains run one after another, the first goes on until it alone would meet the
    target, and the others are run to the same length.

    Divergent transitions make the result unreliable and prevent the stop, unless they are very few.

    Parameters
    ----------
    chains
        The number of chains, as given to ``pymc.sample``. PyMC does not pass it to a callback.
    options
        The keywords of ``Feed``.
    """

    def __init__(self, chains: int, **options: Unpack[FeedOptions]) -> None:
        super().__init__(**options)
        if not (isinstance(chains, int) and chains >= 1):
            raise InputError(f"chains should be the count given to pymc.sample, not {chains!r}")
        self._waiting = [deque[tuple[Floats, bool]]() for _ in range(chains)]
        self._lengths = [0] * chains
        self._stored = [0] * chains
        """The draws of each chain that would survive an interrupt."""
        self._needed = 0
        """The draws of each chain that the decision rests on, once it is final."""
        self._names: list[str] = []
        self._divergences = Divergences()
        self._first_alone: LocalSink | None = None
        """The first chain by itself, if the chains run one after another."""

    def __call__(self, trace: Any, draw: Any) -> None:
        chain, lengths = draw.chain, self._lengths
        if chain >= len(lengths):
            raise InputError(f"PyMC runs more than {len(lengths)} chains; give both the same count")
        if self._sink is None:
            self._begin(trace.model, _point(trace, draw))
        if draw.draw_idx == 0 and lengths[chain]:
            raise InputError("this Callback has served a run already; make a new one")
        if draw.tuning:
            return
        point = _point(trace, draw)
        row = np.concatenate([np.ravel(point[name]) for name in self._names], dtype=np.float64)
        self._waiting[chain].append((row, any(stats.get("diverging") for stats in draw.stats)))
        lengths[chain] += 1
        # A Zarr trace writes whole chunks only.
        if not (draw.draw_idx + 1) % getattr(trace, "draws_per_chunk", 1):
            self._stored[chain] = lengths[chain]
        if all(self._waiting):
            rows, flags = zip(*(waiting.popleft() for waiting in self._waiting), strict=True)
            if found := self._divergences.add(flags):
                self._opened.distrust(found[1])
            self._add_rows(np.array(rows))
        if self._first_alone is None:
            self._needed = self._needed or (min(lengths) if self.done else 0)
            is_over = 0 < self._needed <= min(self._stored) and _keeps_every_chain(lengths)
        elif chain:
            is_over = self._stored[chain] >= lengths[0]
        else:
            self._first_alone.update(row[self._picked])
            is_over = self._first_alone.is_final() and self._stored[0] == lengths[0]
        if is_over:
            raise KeyboardInterrupt

    def report(self, level: float | None = None) -> Report:
        """Return the current intervals and the decision."""
        if any(self._lengths) and not all(self._lengths):
            raise InputError(
                f"only {np.count_nonzero(self._lengths)} of {len(self._lengths)} chains have given"
                " draws, so none has counted; give Callback and pymc.sample the same chains"
            )
        return super().report(level)

    def _begin(self, model: Any, point: dict[str, Any]) -> None:
        # A name that ends so is of a variable on the sampler's own scale, such as sigma_log__.
        self._names = [name for name in point if not name.endswith("__")]
        each = (element_names(name, _axes(model, name, point[name])) for name in self._names)
        self._open([column for columns in each for column in columns])
        # With worker processes an interrupt ends every chain, and without them only its own.
        if not multiprocessing.active_children():
            self._first_alone = LocalSink(self._opened.spec.build())


def _point(trace: Any, draw: Any) -> dict[str, Any]:
    """Return the value of every variable that PyMC records at this draw."""
    try:
        return dict(trace.point(draw.draw_idx))
    except NotImplementedError:
        # A Zarr trace cannot be read back while it is written.
        return dict(zip(trace.varnames, trace.fn(**draw.point), strict=True))


def _axes(model: Any, name: str, value: Any) -> list[Sequence[Any]]:
    """Return the labels along each axis of a variable, which are numbers unless it has coords."""
    axes = zip_longest(np.shape(value), model.named_vars_to_dims.get(name, ()))
    return [model.coords.get(dim) or range(size) for size, dim in axes]


def _keeps_every_chain(lengths: list[int]) -> bool:
    """After an interrupt PyMC cuts the chains to one length, and drops any if that saves draws."""
    kept = [length * count for count, length in enumerate(sorted(lengths, reverse=True), 1)]
    return kept[-1] == max(kept)
