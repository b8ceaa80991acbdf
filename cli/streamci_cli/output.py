"""Exit codes, and the two plain outputs: JSON on standard output, messages on standard error."""

import io
import json
import sys
from typing import Any

from streamci.results.formatting import printable

FAILURE = 1
BAD_INPUT = 2


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False, indent=2 if sys.stdout.isatty() else None))


class _Messages(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError:
            return len(data)


def tolerate_closed_stderr() -> None:
    """Drop messages that cannot be written, so that a closed terminal never costs the result."""
    if sys.platform != "win32" and isinstance(old := sys.stderr, io.TextIOWrapper):
        raw = io.BufferedWriter(_Messages(old.fileno(), "w", closefd=False))
        sys.stderr = io.TextIOWrapper(raw, old.encoding, old.errors, line_buffering=True)


def warn(message: str) -> None:
    print("\n".join(map(printable, message.split("\n", 1))), file=sys.stderr)


def confirm(as_json: bool, document: dict[str, Any], message: str) -> None:
    """Tell that a command has done its work."""
    if as_json:
        print_json(document)
    else:
        print(printable(message))
