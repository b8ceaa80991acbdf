"""The declaration of an observation's fields."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Field:
    """One field of an observation.

    A ``number`` is a finite float, a ``label`` compares as text, and a ``vector`` is a row of
    finite floats. For a vector, ``names_option`` is the option of the spec that takes the names
    of the columns it was read from.
    """

    name: str
    type: Literal["number", "label", "vector"]
    required: bool = True
    names_option: str | None = None
