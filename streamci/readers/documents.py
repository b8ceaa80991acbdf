"""Reads a model or a configuration file."""

import json
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from streamci.errors import InputError
from streamci.readers.text.decoding import marked_encoding


def read_document(path: str | Path, toml: bool = False) -> Any:
    """Return the content of a JSON file, or of TOML if told so or by the name's ending."""
    try:
        data = Path(path).read_bytes()
        text = data.decode(marked_encoding(data) or "utf-8").strip("\ufeff\x1a")
        text = unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")
        if toml or str(path).lower().endswith(".toml"):
            return tomllib.loads(text)
        return json.loads(text, object_pairs_hook=without_repeats)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        # Labels must match those in the data, so a code page cannot be guessed.
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not {error.encoding}; save it as UTF-8") from None
    except json.JSONDecodeError as error:
        near = text[max(0, error.pos - 20) : error.pos + 20].strip()
        raise InputError(
            f"{path}: line {error.lineno}, column {error.colno}: {error.msg}, near {near!r}; JSON"
            " takes straight double quotes, and no comments or trailing commas"
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} appears twice in one object; keep one")
        found[key] = value
    return found
