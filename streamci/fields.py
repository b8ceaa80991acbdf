"""How a kind describes its observations, so that validation and readers need not know it."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

DOUBT = "streamci:doubt"
"""The name of a column that carries a doubt about a stream, and no observations. It is the only
column of its chunk, and holds the text of a note and then its code. If only some scenarios are in
doubt, the fields and the labels that name them follow in turn."""

BLAMED = "streamci:source"
"""Among the fields of a doubt, stands for the source or unit whose dropping would end it."""

FINISHED = "streamci:finished"
"""The name of a column that says that every unit so far is complete. It too stands alone."""


def is_pattern(name: str) -> bool:
    """Whether a name has the wildcard ``*`` or ``?``. Brackets, as in ``theta[1]``, are text."""
    return "*" in name or "?" in name


def matches(pattern: str, name: str) -> bool:
    """Whether ``name`` is the one given, or fits it as a pattern.

    >>> matches("theta[*]", "theta[12]"), matches("theta[1]", "theta1")
    (True, False)
    """
    return fnmatchcase(name, pattern.replace("[", "[[]"))


@dataclass(frozen=True)
class Field:
    """One field of an observation, such as its ``value`` or its ``source``.

    The ``type`` is one of four:

    - ``number``: a float.
    - ``label``: a name, which is compared as text.
    - ``vector``: a list of floats, of which none may be missing.
    - ``table``: one float for each of the variables named in ``parts``. Some may be missing, but
      not all. Callers give them as a matrix under the field's name, or each under its own name.
    """

    name: str
    type: Literal["number", "label", "vector", "table"]
    required: bool = True
    names_option: str | None = None
    """When the field is read from a file, the option that is set to the names of its columns."""
    parts: tuple[str, ...] = ()
    """The columns of a table or a vector, or the values that are expected of a label. Until a
    file's header has been read, they may be patterns such as ``theta*``."""
    is_open: bool = False
    """Whether a reader may add other columns to ``parts``, if they look like data."""
    takes_infinity: bool = False
    """Whether an infinite number counts. If not, it is rejected and the report is unreliable."""
    rising: bool = False
    """Whether the number is a time, which may also be written as an ISO date and time."""
    from_origin: bool = False
    """If no column holds this label, use the name of the column or file that the value is from.
    So a table with the columns ``old`` and ``new`` gives two arms."""
    most_origins: int = 2
    """With ``from_origin``, the most columns that a reader takes without being told which."""
    from_row: bool = False
    """In a wide table, use the row number as this label, so that values in one row form a pair."""
    is_binary: bool = False
    """Whether the number must be 0 or 1."""
    may_be_blank: bool = False
    """Whether a row still counts if this number, or every cell of this table, is missing."""
    is_operand: bool = False
    """Whether ``--define`` reads it. Its column must exist, and may serve another field too."""

    @property
    def keys(self) -> tuple[str, ...]:
        """The names under which an observation may give it."""
        return (self.name, *self.parts) if self.type == "table" else (self.name,)


@dataclass(frozen=True)
class RowOptions:
    """What a stream's options say about its rows, beyond their fields.

    A reader uses this to suggest only such options as the kind has and the user has not given.
    """

    named_fields: tuple[str, ...] = ()
    """The fields that an option has named, each of which needs a column of that name."""
    is_long: bool = False
    """Whether each row holds one value, and a label says which variable it belongs to."""
    in_turns: bool = False
    """Whether the rows of several sources take turns, with no label to tell them apart."""
    offers_by: bool = False
    """Whether to suggest ``--by`` where the rows seem to hold several variables."""
    offers_weights: bool = False
    """Whether to suggest ``--weight`` or ``--time-weighted`` where the rows seem to need it."""
    unit: str | None = None
    """The field that ``--unit`` names. If no column has it, each file or run is one unit."""
    offers_unit: bool = False
    """Whether to suggest ``--unit`` where rows with one label seem to belong together."""
    pairing: str | None = None
    """The field whose label ties values of different arms together."""
    each: tuple[str, ...] = ()
    """The fields whose labels say which scenario a row belongs to."""

    @property
    def are_independent(self) -> bool:
        """Whether the rows, or their units, are taken as independent, and so may be shuffled."""
        return bool(self.offers_unit or self.unit)

    @property
    def counted(self) -> str:
        """What a report's ``n`` counts."""
        return "units" if self.unit else "observations"
