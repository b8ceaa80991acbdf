"""A smooth function of means and variances, which may be those of different variables."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamci.caching import cached_property
from streamci.kinds.series.state.panel import Panel
from streamci.kinds.series.state.timeline import Timeline
from streamci.kinds.series.statistics.base import Influence, Statistic
from streamci.notes import Note, note
from streamci.numerics.arrays import Floats, Ints, Mask
from streamci.numerics.formula import Formula

_PIECES = 16
# The formula may depart from its tangent by this share, at two standard errors of its inputs.
_CURVATURE = 0.3
_CORRELATED_CELLS = 0.2


class Expression(Statistic):
    """θ = f(inputs) on all the data, and the same on each batch. It has one row.

    Its cells are those of ``everything`` in which some input has a value.
    """

    is_sum = True
    shows_level = False
    needs_mixed_values = True
    least_batch = 2

    def __init__(self, formula: Formula, inputs: Sequence[Statistic], everything: Timeline) -> None:
        super().__init__(inputs[0].panel)
        self._formula, self._inputs = formula, inputs
        every = np.arange(everything.cells)
        own = [every if item.panel.cells is None else item.panel.cells for item in inputs]
        cells = np.unique(np.concatenate(own))
        self._places = [cells.searchsorted(places) for places in own]
        if any(len(places) < len(cells) for places in own):
            self.timeline = everything.among(cells, everything.counts[cells])

    def on(self, first: Ints, last: Ints) -> Floats:
        values = []
        for item, places in zip(self._inputs, self._places, strict=True):
            start, end = places.searchsorted(first), places.searchsorted(last)
            is_filled, value = end > start, np.full(len(first), np.nan)
            if is_filled.any():
                value[is_filled] = (
                    item.offset + item.unit * item.on(start[is_filled], end[is_filled])[0]
                )
            values.append(value)
        result: Floats = self._formula.evaluate(values)[None]
        return result

    @cached_property
    def _values(self) -> Floats:
        return np.concatenate([item.offset + item.unit * item.overall for item in self._inputs])

    @cached_property
    def _traces(self) -> list[Influence]:
        return [item.influence() for item in self._inputs]

    @cached_property
    def _errors(self) -> Floats:
        """Each cell's share of each input's error, in that input's own units."""
        errors = np.zeros((len(self._inputs), self.timeline.cells))
        for row, (item, influence) in enumerate(zip(self._inputs, self._traces, strict=True)):
            n, sums = influence.timeline.n, influence.sums[0]
            centred = sums - influence.timeline.counts * (sums.sum() / n)
            errors[row, self._places[row]] = centred * (item.unit / n)
        return errors

    @cached_property
    def _gradient(self) -> Floats:
        # An imaginary step gives a derivative to full precision, as nothing is subtracted.
        steps = 1e-20 * np.where(self._values, abs(self._values), 1)
        moved = self._formula.evaluate(list(self._values[:, None] + 1j * np.diag(steps)))
        gradient: Floats = moved.imag / steps
        return gradient

    def influence(self) -> Influence:
        n, counts = self.timeline.n, self.timeline.counts
        sums = n * np.einsum("i,ij->j", self._gradient, self._errors)
        # The variance of the cells' means, which for single values is that of a term.
        variance = np.sum(sums * sums / counts) / n
        if not self.timeline.is_exact and sums[1:] @ sums[:-1] < _CORRELATED_CELLS * (sums @ sums):
            # Within blocks only the inputs' variances are known, so the slowest sets the pace.
            pairs = zip(self._inputs, self._traces, self._errors, strict=True)
            sizes = [t.variance * item.unit**2 / (e @ e) for item, t, e in pairs if e.any()]
            variance = max(variance, np.min(sizes, initial=n) * (sums @ sums) / n**2)
        return Influence(self.timeline, sums[None], np.array([variance]))

    def failure(self, row: int) -> Note:
        return note("formula-fails")

    def doubts(self) -> Iterator[tuple[int, Note]]:
        cuts = self.timeline.split(_PIECES)
        errors = 2 * np.add.reduceat(self._errors, cuts[:-1], axis=1) * np.sqrt(len(cuts) - 1)
        errors = np.hstack([errors, -errors])
        tangent = self._gradient @ errors
        rest = self._formula.evaluate(list(self._values[:, None] + errors)) - self.overall - tangent
        if not rest @ rest <= _CURVATURE**2 * (tangent @ tangent):
            yield 0, note("formula-bends")

    @property
    def size(self) -> Floats:
        return np.asarray(np.min([item.size for item in self._inputs], axis=0))

    def masses(self) -> list[Floats]:
        masses = np.zeros((len(self._inputs), 1, self.timeline.cells))
        for mass, item, places in zip(masses, self._inputs, self._places, strict=True):
            mass[:, places] = item.panel.mass
        return list(masses)

    def is_constant(self) -> Mask:
        return np.array([all(item.is_constant()[0] for item in self._inputs)])

    def levels(self) -> list[Panel]:
        return list({int(item.panel.columns[0]): item.panel for item in self._inputs}.values())
