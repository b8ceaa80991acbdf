"""Adds the stored files that are missing: python -m tests.stored.record FOLDER [first|NAME...].

A new format gets a new folder, and with ``first`` only one case of each kind, which is enough where
the kinds' own state has not changed. Cases can also be named, as in ``arms-users``.
 Files that exist are never written again, since they stand for
what users have stored.
"""

import gzip
import json
import sys
from pathlib import Path

from streamci import Client
from studies.cases import SWEEP, all_cases, first_cases
from studies.rigs.changing import NAME, Changing
from studies.rigs.processes import Server, daemon_threads

QUEUED_ROWS = 300
PLAIN_ROWS = 5


def record(case, stem, server, client):
    """Store a checkpoint, packed and plain entries behind it, and the reports without and with."""
    name, saved = stem.name, case.size - min(QUEUED_ROWS, case.size // 2)
    accumulator = case.new()
    accumulator.update_many(**case.rows(0, saved))
    stem.with_suffix(".snapshot.gz").write_bytes(gzip.compress(accumulator.snapshot().to_bytes()))
    client.create(name, case.kind, **case.options)
    with daemon_threads(server.url):
        client.send_many(name, **case.rows(0, saved))
        client.query(name)
    client.send_many(name, **case.rows(saved, case.size - PLAIN_ROWS))
    for at in range(case.size - PLAIN_ROWS, case.size):
        fields = {field: str(item.tolist()) for field, item in case.row(at).items()}
        server.redis.xadd(f"streamci:{{{name}}}:in", fields)
    client.export_stream(name, stem.with_suffix(".streamci"))
    reports = {"snapshot": accumulator.report().to_dict(), "export": case.expected.to_dict()}
    stem.with_suffix(".json").write_text(json.dumps(reports) + "\n")


def record_changed(stem, server, client):
    """Store a series whose checkpoint has had changes, and whose queue holds another."""
    stream = Changing(client, seed=0)
    with daemon_threads(server.url):
        for _ in range(4):
            stream.call()
    snapshot, saved = stream.twin.snapshot().to_bytes(), stream.twin.report()
    stem.with_suffix(".snapshot.gz").write_bytes(gzip.compress(snapshot))
    stream.queue()
    stream.send()
    client.export_stream(NAME, stem.with_suffix(".streamci"))
    reports = {"snapshot": saved.to_dict(), "export": stream.twin.report().to_dict()}
    stem.with_suffix(".json").write_text(json.dumps(reports) + "\n")


if __name__ == "__main__":
    folder = Path(__file__).with_name(sys.argv[1])
    folder.mkdir(exist_ok=True)
    with Server() as server, Client(server.url) as client:
        for case in first_cases() if sys.argv[2:] == ["first"] else [*all_cases(), SWEEP]:
            stem = folder / f"{case.kind}-{case.name}".replace(" ", "-").replace(".", "-")
            is_wanted = sys.argv[2:] in ([], ["first"]) or stem.name in sys.argv[2:]
            if is_wanted and not stem.with_suffix(".json").exists():
                record(case, stem, server, client)
        if sys.argv[2:] in ([], ["changed"]) and not (folder / "changed.json").exists():
            record_changed(folder / "changed", server, client)
