"""Which columns may be read with no option, and what to say where that is a close call."""

import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from streamci.errors import InputError
from streamci.naming import words
from streamci.readers.base.numbers import loose_floats
from streamci.readers.base.units import split_unit
from streamci.readers.columns.roles import Header, Role, is_step_name
from streamci.readers.columns.watch import FEW_LABELS, WATCHED_COLUMNS
from streamci.results.formatting import listing

_VARIANTS = {"variant", "version", "treatment", "condition", "bucket", "policy", "cohort"}
_SHOWN = 4


def with_candidates(header: Header) -> Header:
    """Return the header in which the numeric columns are those that may hold the values.

    A named column that is empty so far is one, but a few sizes such as ``64KB`` are labels. With no
    header, a unit names its column.
    """
    names, numeric = list(header.names), list(header.numeric)
    for at, name in enumerate(names):
        numeric[at] = numeric[at] or (bool(name) and not header.has_values(at))
    for at, name in enumerate(names[:WATCHED_COLUMNS]):
        if numeric[at] and len(names) > 1 and (unit := header.unit(at)):
            is_label = len(set(header.cells(at))) <= min(8, len(header.rows) / 2)
            numeric[at] = "/" in unit or not is_label or sum(numeric) == 1
        if numeric[at] and not name and header.rows:
            # Between spaces, a unit is a cell of its own.
            unit = header.unit(at) or split_unit(" ".join(map(str, header.rows[0][at : at + 2])))[1]
            names[at] = unit * ("/" in unit and unit not in names)
    return replace(header, names=names, numeric=numeric)


def offer(header: Header, ats: Sequence[int], field: str = "") -> str:
    """Return the option that picks each column, with its first values."""
    options = []
    for at in ats[:_SHOWN]:
        cells = [f"{cell!s:.20}" for cell in header.cells(at) if cell not in (None, "")]
        shown = ", ".join(list(dict.fromkeys(cells) if field else cells)[:3]) or "empty"
        name = header.name(at) if header.names.count(header.names[at]) == 1 else str(at + 1)
        options.append(f"--column {shlex.quote(field + '=' * bool(field) + name)} ({shown})")
    return " or ".join(options) + " and so on" * (len(ats) > _SHOWN)


def close_call(header: Header, roles: Sequence[Role], free: Sequence[int]) -> InputError:
    """Return the refusal to choose among numeric columns. Two clocks may be a start and an end."""
    hint = ", or give --decimal , if each line is one number" * (list(header.names) == ["", ""])
    clocks = [at for at in free if roles[at] in ("clock", "counter")][:_SHOWN]
    for pair in permutations(clocks, 2):
        start, end = (loose_floats(header.cells(at)) for at in pair)
        gaps = (end - start)[np.isfinite(end - start)]
        if len(gaps) > 2 and gaps.min() >= 0 and np.median(gaps) < np.ptp(header.numbers(pair[0])):
            first, last = (
                header.names[at] if header.names[at].isidentifier() else f"${at + 1}" for at in pair
            )
            option = shlex.quote(f"duration={last}-{first}")
            hint = f", or take their difference with --define {option}"
    likeliest = sorted(free, key=lambda at: roles[at] != "data")
    return InputError(
        f"several columns are numeric ({listing(map(header.name, free))}); choose one with"
        f" {offer(header, likeliest)}{hint}"
    )


def check_sole(header: Header, at: int, roles: Sequence[Role]) -> None:
    """Refuse to take the only numeric column, if it just counts the rows or dates them."""
    role, name = roles[at] if at < len(roles) else "data", header.names[at]
    is_sure = len(header.rows) >= 10 or is_step_name(name)
    counts = role == "counter" and at == 0 and name and is_sure
    if counts or (role in ("clock", "counter") and (header.numbers(at) > 1e9).any()):
        raise InputError(
            f"the only numeric column, {header.name(at)}, {'counts' if counts else 'dates'} the"
            " rows; choose the data with --column, or pick it out of the lines with --match"
        )


def arm_labels(header: Header, taken: Collection[int]) -> list[int]:
    """Return the columns that have a few labels, as arms would, with the likeliest first."""
    found = []
    for at in range(min(len(header.names), WATCHED_COLUMNS)):
        counts = Counter(map(str, header.cells(at)))
        is_label = at not in taken and (not header.numeric[at] or _names_variants(header, at))
        if is_label and 1 < len(counts) <= FEW_LABELS and min(counts.values()) > 1:
            found.append(at)
    return sorted(found, key=lambda at: not _names_variants(header, at))


def check_arms(header: Header, ats: Sequence[int], taken: Collection[int], field: str) -> None:
    """Refuse to take columns for the arms, if they may be metrics of arms that a label gives."""
    if not (labels := arm_labels(header, taken)) or not all(len(header.numbers(x)) for x in ats):
        return
    lows, highs = np.transpose([np.quantile(header.numbers(at), (0.25, 0.75)) for at in ats])
    if lows.max() > highs.min() or _names_variants(header, labels[0]):
        metrics = [at for at in ats if at not in labels] or ats
        both = shlex.quote(",".join(map(header.name, ats)))
        raise InputError(
            f"a label may give each row's {field}, or each column may be one; give"
            f" {offer(header, labels[:1], field)} with {offer(header, metrics)}, or to compare the"
            f" columns --column {both}"
        )


def _names_variants(header: Header, at: int) -> bool:
    return not _VARIANTS.isdisjoint(words(header.names[at]))
