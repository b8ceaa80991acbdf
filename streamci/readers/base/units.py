"""The units that may follow a number in a cell, as in ``414.1 ns/op``."""

import re

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0}
_PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_SIZES = {
    prefix + base: (base, factor)
    for base in ("s", "B", "bit", "bps", "Hz", "m", "g", "W", "J", "V", "eV", "Pa", "bar", "cal")
    for prefix, factor in _PREFIXES.items()
}
_SIZES |= {f"{prefix}iB": ("B", 1024.0**power) for power, prefix in enumerate("KMGT", 1)}
_SIZES |= dict.fromkeys(("sec", "secs", "second", "seconds"), _SIZES["s"])
_SIZES |= {f"{prefix}sec": _SIZES[f"{prefix}s"] for prefix in "num"}
_SIZES |= {"min": ("s", 60.0), "h": ("s", 3600.0), "bytes": _SIZES["B"], "cm": ("m", 0.01)}
_SIZES |= {f"{prefix}Bytes": _SIZES[f"{prefix}iB"] for prefix in "KMG"}
_SIZES |= {unit: (unit, 1.0) for unit in ("K", "°C", "°F", "atm", "dB", "fps", "tps", "cycles")}

_RATE = r"[^\W\d_]+/(?:op|it|iter|step|call|req|mol|day|min|sec|second|h|[numµ]?s)"
UNIT = "|".join([_RATE, *sorted(_SIZES, key=len, reverse=True)])
_QUANTITY = re.compile(rf"\s*([-+−.\d][-+\d.,eE]*(?<=[\d.]))\s*({UNIT})\s*")


def split_unit(cell: str) -> tuple[str, str]:
    """Return a cell's number and its unit, which is empty if it has none that is known.

    >>> split_unit("414.1 ns/op"), split_unit("12ms"), split_unit("2nd")
    (('414.1', 'ns/op'), ('12', 'ms'), ('2nd', ''))
    """
    match = _QUANTITY.fullmatch(cell) if cell.rstrip()[-1:].isalpha() else None
    return (match[1], match[2]) if match else (cell, "")


def factor(unit: str, wanted: str) -> float | None:
    """Return what turns a number in one unit into the ``wanted`` one, if they measure the same.

    >>> factor("s/op", "ms/op"), factor("MiB", "KiB"), factor("s", "ms/op")
    (1000.0, 1024.0, None)
    """
    (own, _, per), (other, _, other_per) = unit.partition("/"), wanted.partition("/")
    base, size = _SIZES.get(own, (own, 1.0))
    other_base, other_size = _SIZES.get(other, (other, 1.0))
    return size / other_size if (base, per) == (other_base, other_per) else None
