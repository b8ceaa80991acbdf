"""What ``replicate`` calls: the user's function, with the settings of each scenario and arm."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import islice
from typing import Any

from streamci.errors import InputError
from streamci.grid import Scenario
from streamci.labels import label_text
from streamci.limits import MAX_SCENARIOS
from streamci.running.naming import shown


class Settings:
    """The function gets the user's own objects, while reports and logs have labels for them."""

    def __init__(self, function: Callable[..., Any], each: Any, arms: Any) -> None:
        if not callable(function):
            raise InputError(f"replicate takes a function, not {function!r:.60}")
        if not isinstance(each, Mapping | None):
            raise InputError("each maps a setting to its values, as in each={'nurses': [2, 3, 4]}")
        self.function = function
        self._values = {name: _values(name, given) for name, given in (each or {}).items()}
        self.each = {name: [label for label, _ in own] for name, own in self._values.items()}
        self._by_label = {name: dict(own) for name, own in self._values.items()}
        self.arms = _arms(arms)
        """The settings of each arm. Where nothing is compared, there is one empty label."""
        for own in self.arms.values():
            self._check([*self.each, *own])

    def of(self, scenario: Scenario, arm: str) -> dict[str, Any]:
        """Return the keywords of a run, apart from its seed."""
        labels = zip(self._by_label.items(), scenario, strict=True)
        return {name: values[label] for (name, values), label in labels} | self.arms[arm]

    def call(self, scenario: Scenario, arm: str, seed: int) -> str:
        """Return a run as the user would type it."""
        keywords = {"seed": seed} | self.of(scenario, arm)
        function = self.function
        if isinstance(function, partial):
            keywords |= function.keywords | keywords
            function = function.func
        name = getattr(function, "__name__", type(function).__name__)
        return f"{name}({_listed(keywords)})"

    def fixed(self, arm: str) -> str:
        """Return, for the log, the settings of an arm and those that a ``partial`` has bound."""
        function, keywords = self.function, self.arms[arm]
        if not isinstance(function, partial):
            return _listed(keywords)
        parts = [*map(shown, function.args), _listed(function.keywords | keywords)]
        return ", ".join(filter(None, parts))

    def _check(self, names: list[str]) -> None:
        if "seed" in names:
            raise InputError("replicate gives each run its seed; call that setting something else")
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(f"{name} is set both by each and by an arm; keep one")
        try:
            signature = inspect.signature(self.function)
        except ValueError:
            return
        try:
            signature.bind(**dict.fromkeys(["seed", *names]))
        except TypeError as error:
            keywords = ", ".join(["seed", *map(str, names)])
            raise InputError(f"the function must take the keywords {keywords}: {error}") from None


def _values(name: str, given: Any) -> list[tuple[str, Any]]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    values = list(islice(given, MAX_SCENARIOS + 1)) if is_many else [given]
    if not values or given is None:
        raise InputError(f"each lists no value for {name}; replicate needs them all")
    return [(_label(value), value) for value in values]


def _label(value: Any) -> str:
    is_plain = isinstance(value, str | int | float) or getattr(value, "ndim", None) == 0
    return (is_plain and label_text(value)) or shown(value)


def _arms(given: Any) -> dict[str, dict[str, Any]]:
    if given is None:
        return {"": {}}
    is_list = isinstance(given, Iterable) and not isinstance(given, Mapping | str)
    pairs = [(arm, {"arm": arm}) for arm in given] if is_list else []
    pairs = list(given.items()) if isinstance(given, Mapping) else pairs
    if not (pairs and all(isinstance(own, Mapping) for _, own in pairs)):
        raise InputError(
            "arms maps each arm to its settings, such as {'old': {'beds': 8}, 'new': {'beds': 9}}"
        )
    arms = {_label(arm): dict(own) for arm, own in pairs}
    if len(arms) < len(pairs):
        raise InputError("two arms have the same label; name them, as in {'a': {'arm': ...}, ...}")
    return arms


def _listed(keywords: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={shown(value)}" for name, value in keywords.items())
