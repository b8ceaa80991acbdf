"""The page that lists every note, made from the catalogue of notes."""

import re
from string import Formatter

from streamci.notes import catalogue
from studies.rigs import ROOT
from tests.support.markdown import table

_MARKED = re.compile(r"(<!-- options: notes -->\n).*?(<!-- end -->)", re.DOTALL)


def _shown(template):
    """Return a note's text with a word in italics for each fact."""
    parts = []
    for text, name, form, _ in Formatter().parse(template):
        parts.append(re.sub(r"--[a-z][a-z-]*", r"`\g<0>`", text))
        if name and not name.startswith("_"):
            parts.append(f"*{name}*" + (" " + form.partition("|")[2]) * ("|" in form))
    return "".join(parts)


def _note_tables():
    for heading, cases in catalogue().items():
        rows = [(f"`{code}`", *map(_shown, [*words, ""][:2])) for code, words in cases.items()]
        yield f"\n## {heading}\n\n" + table(("code", "what it says", "what to do"), rows)


def note_reference():
    """Return the text that docs/reference/notes.md should have."""
    text = (ROOT / "docs/reference/notes.md").read_text()
    return _MARKED.sub(lambda match: match[1] + "".join(_note_tables()) + match[2], text)
