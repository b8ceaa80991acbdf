"""Runs a SimPy model until its estimates are precise enough."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Unpack

from streamci.errors import InputError
from streamci.integrations.feed import Feed, FeedOptions


class Watch(Feed):
    """Estimates averages in a SimPy model, and ends the run once the target is met.

    Report a value for each customer or part with ``tally``, and list in ``levels`` what should be
    averaged over time. Then call ``env.run(until=watch.stop)``.

    Parameters
    ----------
    env
        The ``simpy.Environment``.
    levels
        A mapping from names to what is averaged over time: a ``Resource`` for the length of its
        queue, a ``Container`` for its level, a ``Store`` for its number of items, or a function
        of no arguments.
    warmup_time
        Nothing counts before this simulated time.
    options
        The keywords of ``Feed``.
    """

    def __init__(
        self,
        env: Any,
        levels: Mapping[str, Any] | None = None,
        warmup_time: float = 0.0,
        **options: Unpack[FeedOptions],
    ) -> None:
        super().__init__(**options)
        self.stop = env.event()
        """The event for ``env.run(until=...)``."""
        self._env, self._start = env, warmup_time
        self._levels = {name: _gauge(name, item) for name, item in (levels or {}).items()}
        self._tally_weight: dict[str, Any] = {"weight": 1.0} if levels else {}
        self._open(by="name", **({"weight": "weight"} if levels else {}))
        # Wrapping ``step`` sees every change, and adds no event that could reorder the model's own.
        self._next_event, env.step = env.step, self._step

    def tally(self, name: str, value: float) -> None:
        """Record one observation, as in ``tally("wait", env.now - arrival)``.

        Parameters
        ----------
        name
            What was measured. Each name gets its own intervals. It must not be one of ``levels``.
        value
            The measurement.
        """
        if name in self._levels:
            raise InputError(f"{name} is one of the levels; give the tally another name")
        if self._env.now >= self._start:
            self._add(value, name=name, **self._tally_weight)

    def _step(self) -> None:
        # Whatever the levels are now, they stay so until the next event.
        span = self._env.peek() - max(self._env.now, self._start)
        if 0 < span < math.inf:
            for name, read in self._levels.items():
                self._add(read(), name=name, weight=span)
        self._next_event()
        if not self.stop.triggered and self.done:
            self.stop.succeed()


def _gauge(name: str, item: Any) -> Callable[[], float]:
    if callable(item):
        return item  # type: ignore[no-any-return]
    if hasattr(item, "queue"):
        return lambda: len(item.queue)
    if hasattr(item, "items"):
        return lambda: len(item.items)
    if hasattr(item, "level"):
        return lambda: item.level
    raise InputError(
        f"cannot read the level {name} from {item!r:.40}; give a function that reads it, a"
        " Resource, a Container or a Store"
    )
