"""The names of everything that streamci keeps on a server."""

import re
from dataclasses import dataclass

from streamci.errors import InputError
from streamci.limits import MAX_NAME_LENGTH

STREAMS = "streamci:streams"
"""Set of the declared streams' names."""
DAEMONS = "streamci:daemons"
"""Sorted set of daemon ids, scored by the server time at which each one's lease ends."""
CHANGES = "streamci:changes"
"""Channel that tells the daemons to look at the streams and at each other again."""

_NAME = re.compile(r"\w[\w.:/@+-]*")


def request_channel(daemon: str) -> str:
    return f"streamci:ask:{daemon}"


def unsubscribed_mark(daemon: str) -> str:
    """The member of DAEMONS that vouches for a daemon which the server does not let subscribe."""
    return f"{daemon} unsubscribed"


def reply_channel(client: str) -> str:
    return f"streamci:reply:{client}"


@dataclass(frozen=True)
class StreamKeys:
    """The keys of one stream. They share a hash tag, so one script can reach them all."""

    name: str

    def __post_init__(self) -> None:
        name = self.name
        if not (isinstance(name, str) and len(name) <= MAX_NAME_LENGTH and _NAME.fullmatch(name)):
            raise InputError(
                f"{name!r:.140} cannot name a stream; use up to {MAX_NAME_LENGTH} letters, digits"
                " and _ . : / @ + -, starting with a letter or a digit"
            )

    def _key(self, part: str) -> str:
        return f"streamci:{{{self.name}}}:{part}"

    @property
    def input(self) -> str:
        """Stream of observations."""
        return self._key("in")

    @property
    def output(self) -> str:
        """Capped stream of reports and decisions."""
        return self._key("out")

    @property
    def meta(self) -> str:
        """Hash of the spec, the lease, the input position and the last report."""
        return self._key("meta")

    @property
    def state(self) -> str:
        """Hash of the checkpoint's pages."""
        return self._key("state")

    @property
    def rejected(self) -> str:
        """Capped list of rejected observations."""
        return self._key("rejected")

    @property
    def history(self) -> str:
        """List of brief reports that spans the whole run."""
        return self._key("history")

    @property
    def producers(self) -> str:
        """Hash of each producer's last sequence number, and of the inputs that have been sent."""
        return self._key("producers")

    @property
    def producer_times(self) -> str:
        """Sorted set of producers by the time of their last chunk, to forget old ones."""
        return self._key("producer-times")

    @property
    def changes(self) -> str:
        """List of the changes made with ``set``. A producer must not be allowed to write it."""
        return self._key("changes")

    @property
    def appended(self) -> list[str]:
        """What a script that appends to the queue takes."""
        return [self.meta, self.input, self.producers, self.producer_times]

    @property
    def all(self) -> list[str]:
        return [
            self.meta,
            self.input,
            self.output,
            self.state,
            self.rejected,
            self.history,
            self.producers,
            self.producer_times,
            self.changes,
        ]

    @property
    def staged(self) -> list[str]:
        """Where an import builds each of ``all``, until the stream is whole."""
        return [f"{key}:import" for key in self.all]
