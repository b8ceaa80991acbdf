"""The kinds and their options, in the order in which the help and the manual present them."""

from collections.abc import Iterable
from dataclasses import dataclass

from streamci.registry import all_kinds
from streamci.spec import Spec

USUAL_KINDS = ("series", "sequential", "arms")
"""The kinds that a newcomer is told about."""

SEVERAL_KINDS = "Several kinds"
VARIANTS = "Variants from the papers"


@dataclass(frozen=True)
class Declaration:
    """An option as some kinds declare it. Other kinds may give its flag another meaning."""

    name: str
    specs: list[type[Spec]]

    def has(self, hint: str) -> bool:
        return all(spec.hints(self.name)[hint] for spec in self.specs)


def in_order() -> list[type[Spec]]:
    """Return the spec class of every kind, the usual ones first."""
    kinds = all_kinds()
    return [kinds[name] for name in dict.fromkeys([*USUAL_KINDS, *kinds])]


def own_options(specs: Iterable[type[Spec]]) -> dict[str, dict[str, list[Declaration]]]:
    """Return the options that not every kind has, by their section and then by their flag.

    A section is SEVERAL_KINDS, the name of a kind, or VARIANTS. Each flag is in only one.
    """
    sections: dict[str, dict[str, list[Declaration]]] = {SEVERAL_KINDS: {}}
    flags: dict[str, dict[str, Declaration]] = {}
    for spec in specs:
        sections[spec.kind] = {}
        for name in (name for name in spec.model_fields if name not in Spec.model_fields):
            by_help = flags.setdefault(spec.flag(name), {})
            by_help.setdefault(spec.describe(name), Declaration(name, [])).specs.append(spec)
    for flag, by_help in flags.items():
        declared = list(by_help.values())
        kind, *others = (spec.kind for item in declared for spec in item.specs)
        is_variant = all(item.has("is_variant") for item in declared)
        section = VARIANTS if is_variant else SEVERAL_KINDS if others else kind
        sections.setdefault(section, {})[flag] = declared
    return sections
