"""Exit codes, and the two plain outputs: JSON on standard output, messages on standard error."""

import json
import sys
from typing import Any

from streamci.results.formatting import printable

FAILURE = 1
BAD_INPUT = 2
NOT_PRECISE = 3


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False, indent=2 if sys.stdout.isatty() else None))


def warn(message: str) -> None:
    print("\n".join(map(printable, message.split("\n", 1))), file=sys.stderr)


def confirm(as_json: bool, document: dict[str, Any], message: str) -> None:
    """Tell that a command has done its work."""
    if as_json:
        print_json(document)
    else:
        print(printable(message))
