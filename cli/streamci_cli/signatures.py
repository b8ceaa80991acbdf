"""Lets a command take a group of options as one parameter."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

Command = Callable[..., None]


def keyword(name: str, value_type: Any, option: Any, default: Any = None) -> inspect.Parameter:
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[value_type | None, option],
    )


def expand(
    command: Command,
    name: str,
    group: list[inspect.Parameter],
    gather: Callable[[dict[str, Any]], Any],
) -> Command:
    """Show typer the ``group`` in place of the parameter ``name``, set to ``gather(values)``."""
    added = [item.replace(name=f"{name}_{item.name}") for item in group]

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        values = {item.name: arguments.pop(f"{name}_{item.name}") for item in group}
        given = {key: value for key, value in values.items() if value not in (None, [])}
        command(**arguments, **{name: gather(given)})

    own = [item for item in inspect.signature(command).parameters.values() if item.name != name]
    wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {item.name: item.annotation for item in [*own, *added]}
    return wrapper
