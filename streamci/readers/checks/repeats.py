"""Notices stretches of values that have come before, in this input or another."""

import shlex
from collections.abc import Sequence

import numpy as np

from streamci.notes import note
from streamci.numerics.arrays import Floats
from streamci.readers.base.tally import Tally

_SHORT, _LONG = 16, 256
_DENSITY = 64
HARMLESS_SHARE = 0.02
_MAX_KNOWN = 200_000


class Repeats:
    """Remembers the values that lead up to a few rows, which are picked by their content.

    Row i is picked if a hash of the last 8 changes in value falls in the lowest 64/i of its range.
    So a row that repeats an earlier one is picked only if that one was, and a billion rows leave
    about 2,000 hashes. With ``in_turns``, as in an ensemble whose walkers often stay put, only
    another input's values count.
    """

    def __init__(self, tally: Tally, in_turns: bool, counter: str) -> None:
        self._tally, self._in_turns, self._counter = tally, in_turns, counter
        self._recent: Floats = np.zeros(0)
        self._rows, self._repeated, self._first = 0, 0.0, dict[str, str]()

    def add(self, values: Floats, places: Sequence[int]) -> None:
        series, held = np.concatenate([self._recent, values]), len(self._recent)
        hashes = _hashes(series)
        # The hash at k ends at series[k + 8]. That of constant values is 0, and is never picked.
        limit = min(1.0, _DENSITY / (self._rows + 1)) * (2**32 - 1)
        ats = np.flatnonzero(hashes - np.uint32(1) < np.uint32(limit))
        ats = ats[ats + 8 >= held]
        # Each picked row stands for so many others.
        spans = np.maximum(1, (self._rows + ats + 9 - held) / _DENSITY)
        picked = hashes[ats] * spans <= 2**32 - 1
        for end, span in zip((ats[picked] + 9).tolist(), spans[picked].tolist(), strict=True):
            self._look(series[max(0, end - _LONG) : end], places[end - 1 - held], span)
        self._recent, self._rows = series[-_LONG:].copy(), self._rows + len(values)
        if self._first:
            harmful = self._repeated >= HARMLESS_SHARE * self._rows
            text = note("rows-repeat" if harmful else "few-rows-repeat", **self._first)
            self._tally.find("repeats", text, is_doubt=harmful)

    def _look(self, last: Floats, place: int, rows: float) -> None:
        known, tally = self._tally.checked.stretches, self._tally
        source = None
        for size in (_SHORT, _LONG):
            if len(last) < size:
                break
            key = hash(last[-size:].tobytes())
            if key not in known:
                if len(known) < _MAX_KNOWN:
                    known[key] = (tally.name, place)
            elif not source and (known[key][0] != tally.name or not self._in_turns):
                source = known[key] if _is_varied(last[-size:]) else None
        if source:
            self._repeated += rows
            other = f" of {source[0]}" if source[0] != tally.name else ""
            self._first = self._first or {
                "place": f"{tally.unit} {place}",
                "earlier": f"{tally.unit} {source[1]}{other}",
                "_step": step_advice(self._counter, bool(other)) if self._counter else "",
            }


def step_advice(counter: str, spans_files: bool = False) -> str:
    """Return an ending for a note on rows that a job may have written twice."""
    join = "join its files into one input, and " * spans_files
    option = f"--step {shlex.quote(counter)}"
    return f"; if a job resumed from a checkpoint, {join}give {option} to count each step once"


def _hashes(series: Floats) -> np.ndarray[tuple[int], np.dtype[np.uint32]]:
    with np.errstate(all="ignore"):
        hashes = (series[1:] - series[:-1]).astype(np.float32).view(np.uint32)
    hashes ^= hashes >> 15
    for shift, factor in ((1, 0x2C1B3C6D), (2, 0x297A2D39), (4, 0x9E3779B1)):
        later, hashes = hashes[shift:], hashes[:-shift] * np.uint32(factor)
        hashes += later
    hashes *= np.uint32(0x85EBCA6B)
    return hashes


def _is_varied(stretch: Floats) -> bool:
    """Whether chance will not bring these values again, as it does a ramp or 0, 1, 0, 1."""
    with np.errstate(all="ignore"):
        if len(stretch) == _SHORT:
            return len(np.unique(np.abs(np.diff(stretch)).astype(np.float32))) >= 9
        return len(np.unique(_hashes(stretch))) >= 80
