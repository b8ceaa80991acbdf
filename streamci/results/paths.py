"""Short names for files, where a path is the label of an arm or a source.

Only text for people is shortened. The label itself, as JSON and options spell it, stays the path.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable

from streamci.results.formatting import Shown, printable

# Only where it separates folders does a backslash count: elsewhere it may spell a control code.
_SEPARATORS = re.escape(f"/{os.sep}")
_PATH = re.compile(rf"[^ ]*[{_SEPARATORS}][^ {_SEPARATORS}]+\.[A-Za-z]\w{{0,7}}(#\d+)?")
_AFTER_SEPARATOR = re.compile(rf"(?<=[{_SEPARATORS}])(?=[^{_SEPARATORS}])")


def short_names(paths: Iterable[str]) -> dict[str, str]:
    """Return for each path its shortest ending that no other path has.

    >>> list(short_names(["/x/old/out.csv", "/x/new/out.csv", "/y/a.csv"]).values())
    ['old/out.csv', 'new/out.csv', 'a.csv']
    """
    endings = {
        path: [path, *(path[match.start() :] for match in _AFTER_SEPARATOR.finditer(path))][::-1]
        for path in paths
    }
    counts = Counter(ending for own in endings.values() for ending in own)
    return {path: next((x for x in own if counts[x] == 1), path) for path, own in endings.items()}


def short_label(label: str, labels: Iterable[str]) -> str:
    """Return the short name of a label that looks like a path, and any other label as it is.

    >>> short_label("/x/a.csv", ["/x/a.csv", "/x/b.csv"]), short_label("/api/cart", ["/api/cart"])
    ('a.csv', '/api/cart')
    """
    return short_names([label, *labels])[label] if _PATH.fullmatch(label) else label


def shortener(report: Shown, files: Iterable[str] = ()) -> Callable[[str], str]:
    """Return what makes a text printable, with short names for the ``files`` and such arms."""
    arms = {str(item.details["arm"]) for item in report.intervals if "arm" in item.details}
    known = set(map(printable, files))
    names = short_names(known.union(map(printable, arms)))
    names = {x: short for x, short in names.items() if x in known or _PATH.fullmatch(x)}
    paths = sorted((path for path in names if names[path] != path), key=len, reverse=True)
    # After an option, the path is there to be copied into a command.
    pattern = re.compile(rf"(--[a-z-]+ '?)?(?<![\w./\\-])({'|'.join(map(re.escape, paths))})")

    def shorten(text: str) -> str:
        return pattern.sub(lambda match: match[0] if match[1] else names[match[2]], printable(text))

    return shorten if paths else printable
