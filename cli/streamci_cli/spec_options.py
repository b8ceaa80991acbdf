"""Gives a command the options that the kinds declare in their specs."""

import inspect
import typing
from dataclasses import dataclass
from typing import Any

import typer

from streamci.errors import InputError
from streamci.kinds import DEFAULT_KIND, all_kinds, spec_class
from streamci.readers.documents import read_document
from streamci.spec import Spec
from streamci_cli.signatures import Command, expand, keyword


@dataclass(frozen=True)
class SpecOptions:
    """The spec as typed: ``--kind`` if it was given, and the other options by Python name."""

    kind: str | None
    given: dict[str, Any]

    @property
    def empty(self) -> bool:
        return self.kind is None and not self.given

    def parse(self) -> Spec:
        spec = spec_class(self.kind or DEFAULT_KIND)
        options = dict(self.given)
        for name, value in self.given.items():
            if name not in spec.model_fields:
                owners = _owners()[name]
                raise InputError(
                    f"{owners[0].flag(name)} does not belong to the {spec.kind} kind; it goes with"
                    f" --kind {' or '.join(owner.kind for owner in owners)}"
                )
            if spec.hints(name)["from_file"]:
                options[name] = read_document(value)
        return spec.parse(options)


def takes_spec(command: Command) -> Command:
    """Replace the parameter ``spec`` of ``command`` by ``--kind`` and every kind's options."""
    kinds = "\n\n".join(f"**{name}**: {spec.purpose}" for name, spec in all_kinds().items())
    help = f"What the data is (default: {DEFAULT_KIND}).\n\n{kinds}"
    added = [_parameter("kind", str, "--kind", "KIND", help, "Every kind")]
    added += [_declared(name, owners) for name, owners in _owners().items()]

    return expand(command, "spec", added, lambda given: SpecOptions(given.pop("kind", None), given))


def _owners() -> dict[str, list[type[Spec]]]:
    owners: dict[str, list[type[Spec]]] = {}
    for spec in all_kinds().values():
        for name in spec.model_fields:
            owners.setdefault(name, []).append(spec)
    return owners


def _declared(name: str, owners: list[type[Spec]]) -> inspect.Parameter:
    first = owners[0]
    annotation, flag = first.model_fields[name].annotation, first.flag(name)
    parts = [annotation, *typing.get_args(annotation)]
    value_type: Any = str
    if bool in parts:
        value_type, flag = bool, f"{flag}/--no-{flag[2:]}"
    elif any(typing.get_origin(part) in (tuple, list) for part in parts):
        value_type = list[str]
    helps: dict[str, list[str]] = {}
    for owner in owners:
        helps.setdefault(owner.describe(name), []).append(owner.kind)
    if name in Spec.model_fields:
        help, panel = Spec.describe(name), "Every kind"
    elif len(helps) == 1:
        help, panel = next(iter(helps)), "--kind " + ", ".join(owner.kind for owner in owners)
    else:
        help = "\n\n".join(f"**{', '.join(kinds)}**: {text}" for text, kinds in helps.items())
        panel = "Several kinds"
    return _parameter(name, value_type, flag, first.metavar(name), help, panel)


def _parameter(
    name: str, value_type: Any, flag: str, metavar: str, help: str, panel: str
) -> inspect.Parameter:
    # Values stay text here; the spec converts and checks them, as it does for Python callers.
    option = typer.Option(
        flag,
        metavar=None if value_type is bool else metavar,
        help=help,
        rich_help_panel=panel,
        show_default=False,
    )
    return keyword(name, value_type, option)
