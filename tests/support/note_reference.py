"""Makes docs/reference/notes.md, in which each note is quoted with made-up facts.

The notes' words come from the catalogue, the facts from note_examples.toml, and all else from
note_manual.toml.
"""

import re
import tomllib
from pathlib import Path
from string import Formatter

from streamci.notes import catalogue, is_background
from tests.support.markdown import table

EXAMPLES, MANUAL = (
    tomllib.loads(Path(__file__).with_name(f"note_{name}.toml").read_text("utf-8"))
    for name in ("examples", "manual")
)

_ITALIC = "\0"
"""Stands around a fact until it is known whether that lies within an option's code span."""
_PROSE = "a|and|chooses|counts|declares|for|gives|if|left|makes|names|that|was|were|with"
"""Words that follow an option without being its value."""
_VALUE = rf"(?!(?:{_PROSE})\b|--|\()(?:'.*?'|\S*[^\s,.;)])"
_CODE = re.compile(rf"`.*?`|--delimiter ,|--[a-z][a-z-]*(?: {_VALUE})?")


class _Example(Formatter):
    """Fills a note with its example's facts, each marked for italics."""

    def __init__(self, code: str) -> None:
        self._facts = EXAMPLES["any"] | EXAMPLES["own"].get(code, {})

    def get_value(self, key, args, kwargs):
        return self._facts.get(key, "") if key.startswith("_") else self._facts[key]

    def format_field(self, value, format_spec):
        if "|" in format_spec:
            return f"{_ITALIC}{value}{_ITALIC} {format_spec.split('|')[value > 1]}"
        text = format(value, format_spec)
        is_clause = not text or "--" in text or text != text.strip(" ,")
        return text if is_clause else _ITALIC + text + _ITALIC


def _as_code(match: re.Match[str]) -> str:
    return f"`{match[0].replace(_ITALIC, '').strip('`')}`"


def _shown(code: str, template: str) -> str:
    return _CODE.sub(_as_code, _Example(code).format(template)).replace(_ITALIC, "*")


def entry(code: str, words: list[str]) -> tuple[str, str]:
    """Return what a note means, and what to do about it, which is empty if nothing says."""
    cause, *remedy = (_shown(code, template) for template in words)
    meaning = [f"“{cause}”.", MANUAL["meanings"].get(code, "")]
    meaning += ["Printed only with `--verbose`."] * is_background(code)
    advice = [f"{text[0].upper()}{text[1:]}." for text in remedy]
    return " ".join(meaning), " ".join(advice) or MANUAL["remedies"].get(code, "")


def note_reference() -> str:
    """Return the text that docs/reference/notes.md should have."""
    parts = [MANUAL["opening"] + "\n"]
    for heading, cases in catalogue().items():
        title, introduction = MANUAL["sections"][heading]
        rows = [(f"`{code}`", *entry(code, words)) for code, words in cases.items()]
        parts += [f"## {title}\n", introduction + "\n"]
        parts.append(table(("code", "what it says and means", "what to do"), rows))
    return "\n".join(parts)
