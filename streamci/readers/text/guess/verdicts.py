"""Finds a table whose only values are pass and fail, by taking those for numbers for a while."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from streamci.errors import InputError
from streamci.readers.base.verdicts import VERDICTS, are_verdicts
from streamci.readers.text.layout import Layout

_WORD = re.compile(rf"(?<![^\s,;|\"=])(?:{'|'.join(VERDICTS)})(?![^\s,;|\"])", re.I | re.A)
_STAND_INS = {word: f"{digit}.0e-0{len(word)}" for word, digit in VERDICTS.items()}
_WORDS = {number: word for word, number in _STAND_INS.items()}


def verdict_layout(
    lines: list[str], wanted: list[str], find: Callable[[list[str]], Layout | None]
) -> Layout | None:
    """Return what ``find`` makes of the lines, if it has a column of such words."""
    text = "\n".join(lines).casefold()
    if "pass" not in text and "fail" not in text:
        return None
    numbered = [_WORD.sub(lambda word: _STAND_INS[word[0].lower()], line) for line in lines]
    if any(map(_WORD.fullmatch, wanted)):
        header = next((at for at, line in enumerate(lines) if line != numbered[at]), 0)
        numbered[header] = lines[header]
    with suppress(InputError):
        if layout := find(numbered):
            names, *rows = ([_WORDS.get(c, c) for c in row] for row in (layout.names, *layout.rows))
            worded = [are_verdicts(column) for column in zip(*rows, strict=True)]
            numeric = [a and not b for a, b in zip(layout.numeric, worded, strict=False)]
            return replace(layout, names=names, rows=rows, numeric=numeric) if any(worded) else None
    return None
