"""Finds columns by name."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from difflib import get_close_matches

from streamci.errors import InputError
from streamci.results.formatting import listing

_JOINERS = str.maketrans("", "", " _-")
_INDEX = re.compile(r"\[([\d, ]+)]$")
_UNIT = re.compile(r"(?<=.) [(\[][^()\[\]]*[)\]]$")


def is_element(array: str, name: str) -> bool:
    """Whether a column such as ``theta.1`` or ``theta[1]`` is part of the array ``theta``."""
    return bool(re.fullmatch(rf"{re.escape(array)}((\.\d+)+|\[.+])", name, re.IGNORECASE))


def name_key(name: str) -> str:
    """Return what is left of a name without letter case, stray spaces and Unicode variants."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").split()).casefold()


def _loose_key(name: str) -> str:
    return _plain_key(_UNIT.sub("", name_key(name)))


def _plain_key(name: str) -> str:
    """Stan writes ``theta[1,2]`` as ``theta.1.2``."""
    return _INDEX.sub(lambda at: f".{at[1].replace(',', '.')}", name).translate(_JOINERS)


class Names:
    """The names of a header, which are empty where it has none."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._indexes: dict[Callable[[str], str], dict[str, list[int]]] = {}

    def find(self, wanted: str) -> int | None:
        """Return the position of a column, by its exact name or else ignoring case and spaces.

        A unit in brackets may be left off, as long as that leaves one column.

        >>> Names(["Step", "Potential Energy (kJ/mole)"]).find("potential energy")
        1
        """
        if len(found := self._all(wanted)) > 1:
            both = " and ".join(str(at + 1) for at in found)
            raise InputError(f"columns {both} are both called {wanted}; give --column a number")
        return found[0] if found else None

    def first(self, wanted: str) -> int | None:
        """Return the position of a column, or of the first of several by that name."""
        found = self._all(wanted)
        return next(iter(self._called(name_key, name_key(wanted)) if found[1:] else found), None)

    def has(self, wanted: Sequence[str]) -> bool:
        return all(map(self._all, wanted))

    def place(self, wanted: str) -> int | None:
        """Return the position of a column, by its name or else by its number from 1."""
        found, digits = self.find(wanted), wanted.strip()
        if found is None and digits.isdecimal() and 1 <= int(digits[:18]) <= len(self._names):
            return int(digits) - 1
        return found

    def locate(self, wanted: str) -> int:
        if (found := self.place(wanted)) is not None:
            return found
        field, equals, column = wanted.partition("=")
        if equals and self.has([column]):
            raise InputError(
                f"there is no column {wanted}, and this kind of analysis has no field {field} to"
                f" read {column} into; choose the kind, such as --kind arms for a comparison"
            )
        close = get_close_matches(wanted, self._names, 1)
        hint = f"did you mean {close[0]}?" if close else self.describe()
        raise InputError(f"there is no column {wanted}; {hint}")

    def describe(self) -> str:
        if any(self._names):
            return f"the columns are {listing(self._names)}"
        return f"there is no header, so give a number from 1 to {len(self._names)}"

    def _all(self, wanted: str) -> list[int]:
        return (
            self._called(str.strip, wanted.strip())
            or self._called(name_key, name_key(wanted))
            or self._called(_loose_key, _plain_key(name_key(wanted)))
        )

    def _called(self, same: Callable[[str], str], key: str) -> list[int]:
        if same not in self._indexes:
            index = self._indexes[same] = {}
            for at, name in enumerate(self._names):
                if name:
                    index.setdefault(same(name), []).append(at)
        return self._indexes[same].get(key, [])
