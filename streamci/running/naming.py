"""Short texts for the objects that a function is called with, for labels and for the log."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from hashlib import sha256
from types import CodeType, FunctionType
from typing import Any

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_LONGEST, _DEPTH = 120, 5
_GENERATORS = ("Random", "RandomState", "Generator")
"""Their state moves on from call to call, and is no setting."""


def shown(value: Any) -> str:
    """Return a text that is the same in every process, and differs between unequal values.

    Where an object prints without its content, or with only a part, a digest stands for that.

    >>> shown(0.5), shown((1, "a")), shown(max), shown(lambda: 1) == shown(lambda: 2)
    ('0.5', "(1, 'a')", 'max', False)
    """
    name = getattr(value, "__name__", None)
    if isinstance(name, str) and name != "<lambda>" and not getattr(value, "__closure__", None):
        return name
    is_array = type(value).__module__ == "numpy" and hasattr(value, "tolist")
    text = repr(value.tolist() if is_array else value)
    is_whole = not (_ADDRESS.search(text) or "..." in text or "\n" in text)
    if is_whole and len(text) <= _LONGEST and not isinstance(value, set | frozenset):
        return text
    digest = sha256("\0".join(_content(value, _DEPTH)).encode(errors="replace")).hexdigest()
    return f"{name if isinstance(name, str) else type(value).__name__}#{digest[:8]}"


def _content(value: Any, depth: int) -> Iterator[str]:
    yield (kind := type(value).__name__)
    parts: Any
    if isinstance(value, str | bytes | int | float | None):
        yield repr(value)
        return
    if not depth or kind in _GENERATORS:
        return
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [value.__code__, value.__defaults__, *cells]
    elif isinstance(value, CodeType):
        parts = [value.co_code, *value.co_names, *value.co_consts]
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(getattr(value, "__name__", None), str):
        parts = [value.__name__]
    elif hasattr(value, "columns"):
        parts = [part for name in value.columns for part in (name, value[name])]
    elif hasattr(value, "__array__"):
        parts = [repr(value.__array__().tolist())]
    elif isinstance(value, Mapping | list | tuple | set | frozenset):
        parts = [x for pair in value.items() for x in pair] if isinstance(value, Mapping) else value
        parts = sorted(parts, key=repr) if isinstance(value, set | frozenset) else parts
    else:
        slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
        parts = [_ADDRESS.sub("", repr(value)), getattr(value, "__dict__", None), *slots]
    for part in parts:
        yield from _content(part, depth - 1)
