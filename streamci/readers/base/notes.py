"""Brings the accounts of several inputs together."""

from collections.abc import Callable, Iterable

from streamci.notes import Note, note
from streamci.readers.base.tally import Shared, Tally


class Notes:
    """What several inputs have to say alike is said once."""

    def __init__(self, tallies: Iterable[Tally] = (), most: int | None = None) -> None:
        self._said: dict[Note, tuple[str, int]] = {}
        self._shared: dict[int, Shared] = {}
        self._most = most
        for tally in tallies:
            self.add(tally)

    def add(self, tally: Tally) -> None:
        self._shared[id(tally.shared)] = tally.shared
        for text in [*tally.texts(), *tally.columns * bool(tally.rows)]:
            name, count = self._said.get(text, (tally.name, 0))
            if count or len(self._said) != self._most:
                self._said[text] = name, count + 1

    def lines(self) -> list[Note]:
        notes = [
            text.about(name + f" and {count - 1:,} more" * (count > 1))
            for text, (name, count) in self._said.items()
        ]
        few = [own.divergences for own in self._shared.values() if not own.has_diverged]
        if count := sum(own.count for own in few):
            notes.append(note("few-divergent", count=count, total=sum(own.total for own in few)))
        return notes


class Doubts:
    """Keeps the first doubt on each topic, and passes it to ``distrust`` once."""

    def __init__(self, distrust: Callable[[Note], None] = lambda doubt: None) -> None:
        self.found: dict[str, Note] = {}
        self._distrust = distrust

    def add(self, tallies: Iterable[Tally]) -> None:
        for tally in tallies:
            for topic, text in tally.doubts().items():
                if topic not in self.found:
                    self.found[topic] = text.about(tally.name)
                    self._distrust(self.found[topic])
