"""A snapshot as the fields of a hash, so that a checkpoint rewrites only what has changed."""

import hashlib
import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from streamci.core.snapshot import Snapshot, byte_size, check_version, describe, raw_bytes, reading

CHECKPOINT_VERSION = 1
PAGE_BYTES = 1 << 16
HEAD = "head"
STAGED = "staged"
"""Starts the names of the fields of a checkpoint that is still being sent. Readers skip them."""
FETCHED_PAGES = 64
"""How many fields are read in one request, so that a large state does not hold up the server."""

Fetch = Callable[[list[str]], Iterable[bytes | None]]
"""Returns the content of some fields, with None for one that is missing."""


@dataclass(frozen=True)
class Stored:
    """What is on the server: the arrays' pages by digest, and the logs by length and CRC-32."""

    digests: dict[str, bytes] = field(default_factory=dict)
    logs: dict[str, tuple[int, int]] = field(default_factory=dict)

    def fields(self) -> set[str]:
        logs = (_pages("logs", name, size) for name, (size, _) in self.logs.items())
        return {*self.digests, *(key for key, _ in chain.from_iterable(logs))}


@dataclass(frozen=True)
class Changes:
    """The fields to set and to delete, and what is stored once that is done."""

    write: dict[str, bytes | memoryview]
    delete: list[str]
    stored: Stored


def _pages(section: str, name: str, size: int, start: int = 0) -> Iterator[tuple[str, slice]]:
    """Yield the field and the span of each page that has bytes from ``start`` on."""
    for at in range(start - start % PAGE_BYTES, size, PAGE_BYTES) if start < size else ():
        yield f"{section}/{name}/{at // PAGE_BYTES}", slice(at, at + PAGE_BYTES)


def _digest(page: bytes | memoryview) -> bytes:
    return hashlib.sha1(page, usedforsecurity=False).digest()


def changes(snapshot: Snapshot, before: Stored, is_anew: bool = False) -> Changes:
    """Return what turns the checkpoint ``before`` into one of ``snapshot``.

    With ``is_anew`` the logs are written whole, since they may have lost rows.
    """
    write: dict[str, bytes | memoryview] = {}
    after, layout = Stored(), []
    for section, name, array in snapshot.parts():
        content = raw_bytes(array)
        if section == "logs":
            start, checksum = (0, 0) if is_anew else before.logs.get(name, (0, 0))
            if start > len(content):
                raise ValueError(f"the log {name} has shrunk, which a log must never do")
            checksum = zlib.crc32(content[start:], checksum)
            after.logs[name] = len(content), checksum
            pages = _pages(section, name, len(content), start)
            write |= {key: content[span] for key, span in pages}
        else:
            checksum = zlib.crc32(content)
            for key, span in _pages(section, name, len(content)):
                after.digests[key] = _digest(content[span])
                if after.digests[key] != before.digests.get(key):
                    write[key] = content[span]
        layout.append({"section": section, "name": name, "crc": checksum, **describe(array)})
    head = json.dumps({"meta": snapshot.meta, "parts": layout}, allow_nan=False).encode()
    write[HEAD] = b"%d %d %b" % (CHECKPOINT_VERSION, zlib.crc32(head), head)
    if before.logs.keys() <= after.logs.keys() and not is_anew:
        gone = before.digests.keys() - after.digests.keys()
    else:
        gone = before.fields() - after.fields()
    return Changes(write, sorted(gone), after)


def read_head(content: bytes | None) -> Any:
    """Return the ``meta`` and the ``parts`` that the field HEAD of a checkpoint describes."""
    with reading("checkpoint"):
        if content is None:
            raise ValueError("its head is missing")
        check_version("checkpoint", int(content.partition(b" ")[0]), CHECKPOINT_VERSION)
        _, checksum, text = content.split(b" ", 2)
        if zlib.crc32(text) != int(checksum):
            raise ValueError("the checksum of its head does not match")
        return json.loads(text)


def assemble(fields: Mapping[str, bytes]) -> tuple[Snapshot, Stored]:
    """Rebuild the snapshot from all fields of a checkpoint. Raises StateError if it is damaged."""
    return load(lambda keys: map(fields.get, keys))


def load(fetch: Fetch) -> tuple[Snapshot, Stored]:
    """Rebuild a checkpoint's snapshot, holding only a few pages besides it at any time.

    Raises StateError if the checkpoint is damaged.
    """
    with reading("checkpoint"):
        head = read_head(*fetch([HEAD]))
        snapshot, stored = Snapshot(dict(head["meta"])), Stored()
        keys = (key for part in head["parts"] for key in _keys(part))
        batches = iter(lambda: list(islice(keys, FETCHED_PAGES)), [])
        found = chain.from_iterable(map(fetch, batches))
        for part in head["parts"]:
            snapshot.put(part, _content(part, found, stored))
        return snapshot, stored


def _keys(part: Mapping[str, Any]) -> Iterator[str]:
    return (key for key, _ in _pages(part["section"], part["name"], byte_size(part)))


def _content(part: Mapping[str, Any], found: Iterator[bytes | None], stored: Stored) -> bytearray:
    """Join the next pages of ``found`` into the content of ``part``."""
    name, is_log, content = part["name"], part["section"] == "logs", bytearray()
    for key in _keys(part):
        if not (page := next(found)):
            raise ValueError(f"pages of {name} are missing")
        content += page
        if not is_log:
            stored.digests[key] = _digest(page)
    if zlib.crc32(content) != part["crc"]:
        raise ValueError(f"the checksum of {name} does not match")
    if is_log:
        stored.logs[name] = len(content), part["crc"]
    return content
