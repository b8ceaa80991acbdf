"""Gives a command the options that the kinds declare in their specs."""

import inspect
import typing
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import typer

from streamci.errors import InputError
from streamci.readers.documents import read_document
from streamci.registry import kind_for, spec_class
from streamci.spec import Spec
from streamci_cli.help import EVERY_KIND, OWN_KIND
from streamci_cli.kinds import USUAL_KINDS, in_order
from streamci_cli.signatures import Command, expand, keyword


@dataclass(frozen=True)
class SpecOptions:
    """The spec as typed: ``--kind`` if it was given, and the other options by Python name."""

    kind: str | None
    given: dict[str, Any]

    @property
    def empty(self) -> bool:
        return self.kind is None and not self.given

    def parse(self, before_header: bool = False) -> Spec:
        """Return the spec. If a statistic belongs to another kind, the error names that kind."""
        try:
            return self._parsed(before_header)
        except InputError as error:
            if not (other := self._kind_of_statistics()):
                raise
            cause = error.in_shell.partition("\n")[0]
            remedy = f"These options go with --kind {other.kind}, which is for {other.purpose}."
            raise InputError(f"{cause}\n{remedy}") from None

    def _kind_of_statistics(self) -> Spec | None:
        """Return the spec in a usual kind that takes the statistics, if this kind refuses them."""
        kind = spec_class(self.kind or kind_for(self.given))
        # An option that belongs to another kind is refused with that kind's name already.
        if self.given.keys() - kind.model_fields:
            return None
        named = {key: item for key, item in self.given.items() if key in ("stats", "require")}
        if not named or self.attempt(kind.kind) or SpecOptions(kind.kind, named).attempt():
            return None
        return next(filter(None, map(self.attempt, USUAL_KINDS)), None)

    def _parsed(self, before_header: bool) -> Spec:
        spec = spec_class(self.kind or kind_for(self.given))
        given = spec.with_joint_spelt_out(self.given)
        return spec.parse(replace(self, given=dict(given)).options_for(spec), before_header)

    def options_for(self, spec: type[Spec]) -> dict[str, Any]:
        """Return the options with any files read, or refuse one of another kind."""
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
        return options

    def attempt(self, kind: str | None = None, **added: Any) -> Spec | None:
        """Return the spec with another kind or more options, if those given allow that."""
        try:
            return SpecOptions(kind or self.kind, added | self.given)._parsed(before_header=True)
        except InputError:
            return None


def takes_spec(command: Command) -> Command:
    """Replace the parameter ``spec`` of ``command`` by ``--kind`` and every kind's options."""
    added = [_parameter("kind", str, "--kind", "KIND", _kind_help(), EVERY_KIND)]
    added += [_declared(name, owners[0]) for name, owners in _owners().items()]
    return expand(command, "spec", added, lambda given: SpecOptions(given.pop("kind", None), given))


def _kind_help() -> str:
    uses = [f"`{spec.kind}` for {spec.purpose}" for spec in in_order()]
    usual, others = "; ".join(uses[: len(USUAL_KINDS)]), "; ".join(uses[len(USUAL_KINDS) :])
    return (
        f"The kind of data, which decides the statistical method: {usual}."
        "\n\nYou seldom have to name it. `--arm`, `--best`, `--stop-on-sign`, `--split`,"
        " `--covariate` or several `--command` choose `arms`. `--unit` chooses `sequential`, and so"
        " does `run --repeat` with `--each` or `--require` where the other options allow."
        " Otherwise it is `series`, which is also valid for independent values but needs more."
        f"\n\nThe specialised kinds must be named: {others}."
    )


def _owners() -> dict[str, list[type[Spec]]]:
    owners: dict[str, list[type[Spec]]] = {}
    for spec in in_order():
        for name in spec.model_fields:
            owners.setdefault(name, []).append(spec)
    return owners


def _declared(name: str, spec: type[Spec]) -> inspect.Parameter:
    annotation, flag = spec.model_fields[name].annotation, spec.flag(name)
    parts = [annotation, *typing.get_args(annotation)]
    value_type: Any = str
    if bool in parts:
        value_type, flag = bool, f"{flag}/--no-{flag[2:]}"
    elif any(typing.get_origin(part) in (tuple, list, Sequence) for part in parts):
        value_type = list[str]
    panel = EVERY_KIND if name in Spec.model_fields else OWN_KIND
    return _parameter(name, value_type, flag, spec.metavar(name), spec.describe(name), panel)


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
