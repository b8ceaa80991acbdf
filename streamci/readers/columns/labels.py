"""Finds the columns that may say which rows belong together, and what their names suggest."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from streamci.naming import words
from streamci.numerics.arrays import Floats
from streamci.readers.columns.roles import Header, Role, names_unit

Hint = Literal["unit", "label", "category", "number"]
"""What a column is named like: a ``unit`` such as user or seed, or a ``category`` such as country.
Any other text or id is a ``label``, and any other ``number`` may well be a measurement."""

CALENDAR = {"second", "minute", "hour", "day", "week", "month", "row", "bin", "chunk"}
GROUPS = {"scenario", "group", "config", "type", "class", "category", "status", "variant", "arm"}
GROUPS |= {"metric", "variable", "vector", "label", "kind", "treatment", "policy", "row"}
GROUPS |= {"case", "setting", "condition", "version", "mode", "method", "threads"}

_MAX_COLUMNS = 8
_CATEGORIES = {"country", "region", "state", "city", "language", "locale", "currency", "segment"}
_CATEGORIES |= {"device", "browser", "os", "platform", "channel", "referrer", "plan", "age"}
_CATEGORIES |= {"page", "url", "path", "endpoint", "route", "type", "category", "status", "kind"}
_LABELS = {"subject", "session", "task", "item", "problem", "prompt", "trial", "episode", "uid"}
_ORDER: list[Hint] = ["unit", "label", "category", "number"]


def grouping_columns(header: Header, roles: Mapping[int, Role]) -> dict[int, Hint]:
    """Return the columns that are worth a look, the likeliest first."""
    found = [(at, hint) for at, role in roles.items() if (hint := _hint(header, at, role))]
    return dict(sorted(found, key=lambda item: _ORDER.index(item[1]))[:_MAX_COLUMNS])


def names_cases(name: str) -> bool:
    """Whether a column is named like one that says what was measured, such as ``benchmark``."""
    cases = {*GROUPS, "name", "benchmark", "test", "op", "operation"} - _CATEGORIES
    return not cases.isdisjoint(words(name)[-1:]) and _CATEGORIES.isdisjoint(words(name))


def _hint(header: Header, at: int, role: Role) -> Hint | None:
    parts, numbers = words(header.names[at]), header.numbers(at)
    if role == "sampler" or (role != "text" and (numbers % 1).any()):
        return None
    if names_unit(header, at) or header.names[at] == "part":
        return "unit"
    if role in ("text", "id") or parts[-1:] == ["id"] or "".join(parts) in _LABELS:
        last = [word for word in parts if word not in ("code", "name")][-1:]
        is_category = not _CATEGORIES.isdisjoint(last) or "country" in parts
        return "category" if is_category else "label"
    in_blocks = 2 * np.count_nonzero(np.diff(numbers)) <= len(numbers)
    return "number" if role != "data" or in_blocks or cycles(numbers) else None


def cycles(numbers: Floats) -> bool:
    """Whether a few values come round in a fixed order, as the settings of a sweep do."""
    if not 1 < len(set(numbers.tolist())) <= len(numbers) // 4:
        return False
    periods = range(2, len(numbers) // 4 + 1)
    return len(numbers) >= 40 and any((numbers[k:] == numbers[:-k]).all() for k in periods)
