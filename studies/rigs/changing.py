"""A stream that is changed again and again, beside an accumulator that gets the same calls."""

import numpy as np

from streamci import Series
from streamci.transport.changes import Request, queue_changes
from streamci.transport.keys import StreamKeys

NAME = "changed"
_OPTIONS = {"stats": ["mean", "median"], "half_width": 0.5}


class Changing:
    def __init__(self, client, seed):
        self._client, self._rng, self.step = client, np.random.default_rng(seed), 0
        self.twin = Series(**_OPTIONS)
        client.create(NAME, **_OPTIONS)

    def send(self):
        """Send rows of three sources, which give way to others as the steps go on."""
        self.step += 1
        rows = {
            "value": self._rng.normal(size=1200),
            "source": self.step // 3 + np.arange(1200) % 3,
        }
        self._client.send_many(NAME, **rows)
        self.twin.update_many(**rows)

    def next_change(self):
        """Return a method and its keywords, which the twin has already been given."""
        method, keywords = [
            ("set", {"half_width": float(self._rng.choice([1e-4, 0.5]) * (1 + 1 / self.step))}),
            ("drop_source", {"source": self.step // 3}),
            ("set", {"warmup": self.twin.spec.warmup + 1, "level": 0.9 + 0.09 / self.step}),
        ][self.step % 3]
        getattr(self.twin, method)(**keywords)
        return method, keywords

    def queue(self):
        """Send rows and then a change, without waiting for a daemon."""
        self.send()
        requests, connection = [Request(*self.next_change())], self._client.connection
        present = self.twin.spec.to_dict()
        connection.persist(
            lambda: queue_changes(connection, StreamKeys(NAME), requests, present), 60
        )

    def call(self):
        """The same through the Client, which waits for the outcome."""
        self.send()
        method, keywords = self.next_change()
        getattr(self._client, method)(NAME, **keywords)
