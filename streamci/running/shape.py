"""The options that the first result of a function settles, and whether later results fit them."""

import math
from collections.abc import Mapping
from typing import Any

from streamci.errors import InputError
from streamci.labels import label_text
from streamci.results.formatting import listing
from streamci.running.calls import Result, Unusable
from streamci.tabular.spec import TabularSpec

UNIT = "seed"
"""The field that makes each run one unit."""


class Shape:
    """The keys of ``first`` are the variables, and if it has many rows, each run is a unit.

    ``late`` has the options that could not be checked before the variables were known.
    """

    def __init__(self, spec: TabularSpec, first: Result, late: Mapping[str, Any]) -> None:
        self._first = first
        numbers = {name: cell for name, cell in first.items() if not isinstance(cell, str)}
        many = [name for name, cell in numbers.items() if isinstance(cell, list)]
        for name in numbers.keys() & set(spec.each):
            raise InputError(f"{name} is both a setting and a result; rename one of them")
        spec = spec.replaced(unit=UNIT) if many and not spec.unit else spec
        if spec.unit in numbers:
            raise InputError(f"each run is one unit, whatever its {spec.unit}; leave out unit")
        row = {name: cell[-1] if name in many else cell for name, cell in numbers.items()}
        if "value" in row and len(row) > 1 and spec.lacks_variables:
            spec = spec.with_columns({"value": list(row)})
        self.spec = spec = spec.with_keys(row).replaced(**late)
        fields = [field for field in spec.input_fields if field.type != "label"]
        wanted = [name for field in fields for name in field.parts or [field.name]]
        is_lone = list(row) == ["value"] and len(wanted) == 1 and fields[0].name == "value"
        self.used = ["value"] if is_lone else wanted
        """The keys of a result that the options make use of."""
        if missing := [name for name in self.used if name not in row]:
            raise InputError(
                f"the options name {listing(missing)}, but the function returns {listing(row)}"
            )
        for name in (x for x in spec.columns if many and x in row and x not in many):
            if spec.reduction(name) == "sum":
                raise InputError(
                    f"{name} is one number for a whole run, and a sum would count it for each row;"
                    f" name what to add up, as in per_unit={{{many[0]!r}: 'sum'}}"
                )
        self._takes_infinity = all(map(spec.takes_infinity, spec.metrics))
        self._required = [name for name in self.used if name not in spec.covariates]

    def checked(self, result: Result) -> Result | Unusable:
        """Return a result as it is, or what keeps it from being counted."""
        if result.keys() != self._first.keys():
            return Unusable(
                f"the keys {listing(result)}, but another run returned {listing(self._first)};"
                " every run must return the same keys, and no result may have a setting's name"
            )
        for name, first in self._first.items():
            if type(result[name]) is not type(first):
                now, then = _described(result[name]), _described(first)
                return Unusable(f"{now} as {name}, but another run returned {then}; keep to one")
        for name in self._required:
            if not (type(cell := result[name]) is float and math.isfinite(cell)) and (
                fault := self._fault(cell if type(cell) is list else [cell])
            ):
                return Unusable(
                    f"{fault}{f' as {name}' * (name != 'value')}, and leaving that out would bias"
                    " the result; return a finite number for every seed"
                )
        return result

    def _fault(self, cells: list[float]) -> str | None:
        """A table of many rows may have gaps, as where a customer who left has no waiting time."""
        if (all if len(self._required) > 1 else any)(map(math.isnan, cells)):
            return "NaN"
        return "infinity" if not self._takes_infinity and any(map(math.isinf, cells)) else None


def without_echoes(result: Result, given: Mapping[str, Any]) -> Result:
    """Return a result without the seed and the settings, which a function may well return too."""

    def is_echo(cell: Any, setting: Any) -> bool:
        cells = cell if isinstance(cell, list) else [cell]
        return isinstance(cell, str) or set(map(label_text, cells)) == {label_text(setting)}

    return {x: cell for x, cell in result.items() if x not in given or not is_echo(cell, given[x])}


def _described(cell: Any) -> str:
    return {list: "many rows", float: "a number"}.get(type(cell)) or repr(cell)
