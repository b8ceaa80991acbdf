"""What to read and how."""

import codecs
import re
from dataclasses import dataclass, field
from typing import Any

from streamci.definitions import Definitions
from streamci.errors import InputError
from streamci.fields import RowOptions

Rows = tuple[int, dict[str, Any]]
"""A row count, and the columns by field."""

PART_KEY = "#part"
"""Beside the fields, the number of each row's series, once a second one has begun in a file."""

MAX_LINE_BYTES = 1 << 20
MAX_DOCUMENT_BYTES = 64 << 20
TOO_LARGE = (
    f"one JSON document may have {MAX_DOCUMENT_BYTES >> 20} MB; write an observation on each line,"
    " as jq -c '.[]' does"
)
BLOCK_BYTES = 1 << 19

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """The reading options of the command line. What is None is found from the input."""

    columns: tuple[str, ...] = ()
    match: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | None = None
    strict: bool = False
    where: tuple[str, ...] = ()
    step: str | None = None
    pool: bool = False
    keep_repeats: bool = False
    shuffle: bool = False
    seed: int = 0
    """That of the stream, which gives the order of ``shuffle``."""
    rows: RowOptions = field(default_factory=RowOptions)
    """What the options of the stream say about the rows."""
    definitions: Definitions | None = None
    """Those of ``--define``, so that the checks of a file can look at what is estimated."""

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _DELIMITERS.get(self.delimiter, self.delimiter))
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise InputError("--delimiter takes one character, or the word tab or space")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes . or , and not {self.decimal}")
        try:
            if self.encoding is not None:
                "".encode(self.encoding)
                object.__setattr__(self, "encoding", codecs.lookup(self.encoding).name)
            re.compile(self.match or "")
        except LookupError:
            raise InputError(f"--encoding {self.encoding} is unknown; try cp1252") from None
        except re.error as error:
            raise InputError(f"--match is not a regular expression: {error}") from None
