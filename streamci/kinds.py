"""Finds the kinds. Each is registered by its Spec subclass in ``streamci/<folder>/spec.py``."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from streamci.errors import InputError, NewerFormat, StateError
from streamci.spec import SPEC_VERSION, Spec

DEFAULT_KIND = "series"


@cache
def all_kinds() -> dict[str, type[Spec]]:
    """Return the spec class of every kind by name, the default kind first."""
    found: dict[str, type[Spec]] = {}
    for path in sorted(Path(__file__).parent.glob("*/spec.py")):
        for item in vars(import_module(f"streamci.{path.parent.name}.spec")).values():
            if isinstance(item, type) and issubclass(item, Spec) and "kind" in vars(item):
                found[item.kind] = item
    return {DEFAULT_KIND: found.pop(DEFAULT_KIND), **found}


def spec_class(kind: str) -> type[Spec]:
    if kind not in all_kinds():
        raise InputError(f"--kind {kind!r} does not exist; use one of {', '.join(all_kinds())}")
    return all_kinds()[kind]


def load_spec(stored: Any) -> Spec:
    """Rebuild a spec from the result of ``Spec.to_dict``."""
    if not isinstance(stored, Mapping) or not isinstance(stored.get("version"), int):
        raise StateError("the stored spec is damaged: it has no version")
    options = dict(stored)
    if (version := options.pop("version")) > SPEC_VERSION:
        raise NewerFormat(f"the spec has format {version}, from a later streamci; upgrade this one")
    try:
        return spec_class(str(options.pop("kind", None))).parse(options)
    except InputError as error:
        raise StateError(f"the stored spec cannot be used: {error}") from None
