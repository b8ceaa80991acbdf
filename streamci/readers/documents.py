"""Reads a model or configuration file."""

import json
import tomllib
from pathlib import Path
from typing import Any

from streamci.errors import InputError


def read_document(path: str) -> Any:
    """Return the content of a JSON file, or of a TOML file if the name ends in ``.toml``."""
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
        return tomllib.loads(text) if path.lower().endswith(".toml") else json.loads(text)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
