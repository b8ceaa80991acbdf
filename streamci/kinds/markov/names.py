"""The grammar of interval names, as ``--stat`` and ``--target`` take them. Imports no numpy."""

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import lru_cache

ANY = "*"
ARGUMENTS = {
    "J": (),
    "V": ("state",),
    "Q": ("state", "action"),
    "P": ("state", "action", "state"),
}

_TERM = re.compile(r"([JVQP])(?:\[([^\[\]]+)\])?(?:\((.+)\))?", re.DOTALL)
_MINUS = re.compile(r"(?<=[\])])\s*-\s*(?=[JVQ]\[)")
_FORMS = "J[POLICY], V[POLICY](STATE), Q[POLICY](STATE,ACTION), P(STATE,ACTION,NEXT)"
_MAX_COMMAS = 64


@dataclass(frozen=True)
class Pattern:
    """A letter, a policy and the text between the parentheses. Parts left out are ``*``."""

    letter: str
    policy: str
    inner: str

    @property
    def is_wild(self) -> bool:
        """Whether it may stand for several intervals."""
        parts = [part.strip() for part in self.inner.split(",")]
        return ANY in parts or (self.policy == ANY and self.letter != "P")

    def labels(self, states: Container[str], actions: Container[str]) -> tuple[str, ...] | None:
        """Return the labels between the parentheses, or None if one is unknown.

        A label may hold commas itself, so every way to cut the text is tried.

        >>> Pattern("Q", "p", "(1, 2),*").labels({"(1, 2)"}, {"up"})
        ('(1, 2)', '*')
        """
        known = [states if kind == "state" else actions for kind in ARGUMENTS[self.letter]]
        return _cut(self.inner, known) if known else ()


def parse(text: str) -> tuple[Pattern, ...]:
    """Return the one pattern of a name, or the two of a difference. Raises ValueError.

    >>> parse("V[new]")
    (Pattern(letter='V', policy='new', inner='*'),)
    >>> [pattern.policy for pattern in parse("J[new]-J[old]")]
    ['new', 'old']
    """
    patterns = tuple(_pattern(part, text) for part in _MINUS.split(text.strip()))
    first, last = patterns[0], patterns[-1]
    if len(patterns) > 1:
        if len(patterns) > 2 or ANY in (first.policy, last.policy):
            raise ValueError(f"{text!r} should be a difference of two values with named policies")
        alike = (first.letter, first.inner) == (last.letter, last.inner)
        if (first.is_wild or last.is_wild) and not alike:
            raise ValueError(f"{text!r}: with *, the two sides may differ only in the policy")
        if first == last:
            raise ValueError(f"{text!r} is always 0; name two different values")
    return patterns


def fits(text: str, name: str) -> bool:
    """Whether the interval called ``name`` is among those that ``text`` asks for.

    >>> fits("V[new]", "V[new](3)"), fits("Q(*, up)", "Q[new](3,up)"), fits("J", "J[a]-J[b]")
    (True, True, False)
    """
    return bool(re.fullmatch(_expression(text), name, re.DOTALL))


@lru_cache(maxsize=256)
def _expression(text: str) -> str:
    terms = []
    for pattern in parse(text):
        policy = r"[^\[\]]+" if pattern.policy == ANY else re.escape(pattern.policy)
        parts = (part.strip() for part in pattern.inner.split(","))
        inner = ", *".join(r"((?!\)-[JVQ]\[).)+" if x == ANY else re.escape(x) for x in parts)
        head = "P" if pattern.letter == "P" else rf"{pattern.letter}\[{policy}\]"
        terms.append(rf"{head}\({inner}\)" if inner else head)
    return "-".join(terms)


def is_difference(name: str) -> bool:
    return bool(_MINUS.search(name))


def name_of(letter: str, policy: str, labels: Sequence[str]) -> str:
    """Return the name of one interval.

    >>> name_of("Q", "optimal", ["0", "left"]), name_of("J", "new", [])
    ('Q[optimal](0,left)', 'J[new]')
    """
    head = letter if letter == "P" else f"{letter}[{policy}]"
    return f"{head}({','.join(labels)})" if labels else head


def _pattern(part: str, text: str) -> Pattern:
    if match := _TERM.fullmatch(part):
        letter, policy, inner = match.groups()
        count = len(ARGUMENTS[letter])
        fits = inner is None or (count and count - 1 <= inner.count(",") <= _MAX_COMMAS)
        if fits and not (letter == "P" and policy):
            return Pattern(letter, (policy or ANY).strip(), inner or ",".join(ANY * count))
    raise ValueError(f"{text!r:.80} is no interval name; use {_FORMS} or a difference A-B")


def _cut(text: str, known: Sequence[Container[str]]) -> tuple[str, ...] | None:
    ends = [at for at, char in enumerate(text) if char == ","] if known[1:] else [len(text)]
    for end in ends:
        for label in (text[:end], text[:end].strip()):
            if label == ANY or label in known[0]:
                rest = _cut(text[end + 1 :], known[1:]) if known[1:] else ()
                if rest is not None:
                    return (label, *rest)
    return None
