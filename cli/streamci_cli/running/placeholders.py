"""The ``{seed}`` and ``{FIELD}`` in a command, which are filled in only under ``--each``."""

import re
from collections.abc import Iterable, Mapping, Sequence

from streamci.errors import InputError
from streamci.grid import Grid


def filled(command: Sequence[str], values: Mapping[str, object]) -> list[str]:
    """Return the command with its placeholders filled in. The shell's ``${name}`` is none.

    >>> filled(["./sim", "--n={n}", "${n}", "{other}"], {"n": 3})
    ['./sim', '--n=3', '${n}', '{other}']
    """
    pattern = _pattern(values)
    return [pattern.sub(lambda match: str(values[match[1]]), word) for word in command]


def swept(grid: Grid, commands: Iterable[Sequence[str]], repeat: bool) -> Grid:
    """Return the scenarios to run the commands for. Without placeholders, they print the labels."""
    words = [word for command in commands for word in command]
    used = {name for word in words for name in _pattern(grid.each).findall(word)}
    if not (grid.each and used):
        return Grid({})
    if not repeat:
        raise InputError(f"{{{min(used)}}} in the command goes with --repeat; add that")
    for name, labels in grid.each.items():
        if name == "seed":
            raise InputError("{seed} is the seed of each run; give --each a field by another name")
        if name not in used:
            raise InputError(f"the command has no {{{name}}}, so its scenarios would be the same")
        if not labels:
            raise InputError(f"list the labels to fill in for {{{name}}}, as in --each {name}=A,B")
    return grid


def _pattern(names: Iterable[str]) -> re.Pattern[str]:
    return re.compile(rf"(?<!\$)\{{({'|'.join(map(re.escape, names))})\}}")
