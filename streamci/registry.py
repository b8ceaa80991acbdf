"""The table of kinds. Another package adds to it through the entry points ``streamci.kinds``."""

from collections.abc import Iterable, Mapping
from functools import cache
from pkgutil import resolve_name
from typing import Any, cast

from streamci.errors import InputError, NewerFormat, StateError
from streamci.spec import SPEC_VERSION, Spec

DEFAULT_KIND = "series"
ENTRY_POINTS = "streamci.kinds"

_KINDS = {
    "series": "streamci.kinds.series.spec:SeriesSpec",
    "grouped": "streamci.kinds.grouped.spec:GroupedSpec",
    "markov": "streamci.kinds.markov.spec:MarkovSpec",
    "sequential": "streamci.kinds.sequential.spec:SequentialSpec",
    "regression": "streamci.kinds.sequential.spec:RegressionSpec",
    "arms": "streamci.kinds.arms.spec:ArmsSpec",
    "two-sample": "streamci.kinds.twosample.spec:TwoSampleSpec",
}


_CHOSEN_BY = {
    "arms": {"arm", "arms", "best", "covariate", "split", "stop_on_sign"},
    "sequential": {"unit"},
}


def kind_for(options: Iterable[str]) -> str:
    """Return the kind to use where none is named, from the names or flags of the other options.

    >>> kind_for(["unit"]), kind_for(["--unit", "--stop-on-sign"]), kind_for(["relative"])
    ('sequential', 'arms', 'series')
    """
    names = {name.removeprefix("--").replace("-", "_") for name in options}
    return next((kind for kind, own in _CHOSEN_BY.items() if own & names), DEFAULT_KIND)


@cache
def _added_kinds() -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group=ENTRY_POINTS)}


def all_kinds() -> dict[str, type[Spec]]:
    """Return the spec class of every kind that loads, by name, the default kind first."""
    found = {}
    for kind in _KINDS | _added_kinds():
        try:
            found[kind] = spec_class(kind)
        except InputError:
            # Another package's broken kind troubles only those who ask for it.
            continue
    return found


def spec_class(kind: str) -> type[Spec]:
    if kind in _KINDS:
        return cast(type[Spec], resolve_name(_KINDS[kind]))
    if (path := _added_kinds().get(kind)) is None:
        known = ", ".join(_KINDS | _added_kinds())
        raise InputError(f"the kind {kind!r} does not exist; use one of {known}")
    try:
        found: type[Spec] = resolve_name(path)
        if not (issubclass(found, Spec) and found.kind == kind):
            raise TypeError(f"it is not a Spec whose kind is {kind!r}")
    except Exception as error:
        raise InputError(f"the kind {kind} cannot be loaded from {path}: {error}") from None
    return found


def load_spec(stored: Any, known: type[Spec] | None = None) -> Spec:
    """Rebuild a spec from the result of ``Spec.to_dict``. A ``known`` kind need not be listed."""
    if not isinstance(stored, Mapping) or not isinstance(stored.get("version"), int):
        raise StateError("the stored spec is damaged: it has no version")
    options = dict(stored)
    if (version := options.pop("version")) > SPEC_VERSION:
        raise NewerFormat(f"the spec has format {version}, from a later streamci; upgrade this one")
    kind = str(options.pop("kind", None))
    try:
        spec = known if known and known.kind == kind else spec_class(kind)
        return spec.parse({**spec.former_defaults, **options})
    except InputError as error:
        raise StateError(f"the stored spec cannot be used: {error}") from None
