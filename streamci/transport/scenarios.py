"""Tells a producer whether its own scenario has ended, without reading the stream's report."""

import json
from collections.abc import Mapping
from typing import Any

from streamci.grid import Grid, Scenario
from streamci.transport.connection import Connection
from streamci.transport.keys import StreamKeys


class EndedScenarios:
    """The scenarios of one stream whose final decision was in the checkpoint at the last read."""

    def __init__(self, connection: Connection, keys: StreamKeys) -> None:
        self._connection, self._keys = connection, keys
        self.read_time = float("-inf")
        self._stored: list[bytes | None] = []
        self._known: tuple[Grid, set[Scenario]] | None = None

    def read(self) -> None:
        with self._connection.use() as redis:
            stored = redis.hmget(self._keys.meta, "spec", "ended")
        if stored != self._stored:
            spec, ended = stored
            scenarios = set(map(tuple, json.loads(ended or "[]")))
            self._known = spec and (Grid(json.loads(spec).get("each") or {}), scenarios)
            self._stored = stored

    def includes(self, at: Mapping[str, Any]) -> bool:
        """Raises InputError if the stream can have no such scenario."""
        known = self._known
        return known is not None and known[0].find(at) in known[1]
