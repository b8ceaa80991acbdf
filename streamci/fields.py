"""The declaration of an observation's fields."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

DOUBT = "streamci:doubt"
"""The one column of a chunk that holds no observations, but reasons to distrust the stream's."""


def is_pattern(name: str) -> bool:
    """Whether a name stands for several. Brackets are plain text, as in ``theta[1]``."""
    return "*" in name or "?" in name


def matches(pattern: str, name: str) -> bool:
    """Whether ``name`` is the one given, or fits it as a pattern.

    >>> matches("theta[*]", "theta[12]"), matches("theta[1]", "theta1")
    (True, False)
    """
    return fnmatchcase(name, pattern.replace("[", "[[]"))


@dataclass(frozen=True)
class Field:
    """One field of an observation.

    A ``number`` is a float, a ``label`` compares as text, and a ``vector`` is a row of floats. A
    ``table`` is a row of floats named by ``parts``, any of which may be missing, though not all. It
    is given as a matrix under the field's name, or as a column under the name of each part.
    """

    name: str
    type: Literal["number", "label", "vector", "table"]
    required: bool = True
    names_option: str | None = None
    """The option of the spec that takes the names of the columns that the field was read from."""
    parts: tuple[str, ...] = ()
    """A table's or a vector's columns, or a label's values. Before a header, also patterns."""
    is_open: bool = False
    """Whether a reader may add to ``parts`` the other columns that look like data."""
    takes_infinity: bool = False
    """Whether an infinite number counts. Otherwise it is rejected, and the report says so."""
    rising: bool = False
    """Whether the kind may refuse a number for being below an earlier one, as with a time."""
    from_origin: bool = False
    """Where no column gives this label, whether it is the name of the value's column or file."""
    most_origins: int = 2
    """With ``from_origin``, how many columns of a wide table are taken without being named."""
    from_row: bool = False
    """Where that is so of another label, whether this one is the record's number in its file."""

    @property
    def keys(self) -> tuple[str, ...]:
        """The names under which an observation may give it."""
        return (self.name, *self.parts) if self.type == "table" else (self.name,)
