"""A snapshot as the fields of a hash, so that a checkpoint rewrites only what has changed."""

import hashlib
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamci.core.snapshot import Snapshot, byte_size, check_version, describe, raw_bytes, reading

CHECKPOINT_VERSION = 1
PAGE_BYTES = 1 << 16
HEAD = "head"


@dataclass(frozen=True)
class Stored:
    """What is on the server: the arrays' pages by digest, and the logs by length and CRC-32."""

    digests: dict[str, bytes] = field(default_factory=dict)
    logs: dict[str, tuple[int, int]] = field(default_factory=dict)

    def fields(self) -> set[str]:
        logs = self.logs.items()
        return {*self.digests, *(key for name, (n, _) in logs for key in _pages("logs", name, n))}


@dataclass(frozen=True)
class Changes:
    """The fields to set and to delete, and what is stored once that is done."""

    write: dict[str, bytes | memoryview]
    delete: list[str]
    stored: Stored


def _pages(section: str, name: str, size: int, start: int = 0) -> dict[str, slice]:
    offsets = range(start - start % PAGE_BYTES, size, PAGE_BYTES) if start < size else ()
    return {f"{section}/{name}/{at // PAGE_BYTES}": slice(at, at + PAGE_BYTES) for at in offsets}


def _digest(page: bytes | memoryview) -> bytes:
    return hashlib.sha1(page, usedforsecurity=False).digest()


def changes(snapshot: Snapshot, before: Stored) -> Changes:
    """Return what turns the checkpoint ``before`` into one of ``snapshot``."""
    write: dict[str, bytes | memoryview] = {}
    after, layout = Stored(), []
    for section, name, array in snapshot.parts():
        content = raw_bytes(array)
        if section == "logs":
            start, checksum = before.logs.get(name, (0, 0))
            if start > len(content):
                raise ValueError(f"the log {name} has shrunk, which a log must never do")
            checksum = zlib.crc32(content[start:], checksum)
            after.logs[name] = len(content), checksum
            pages = _pages(section, name, len(content), start)
            write |= {key: content[span] for key, span in pages.items()}
        else:
            checksum = zlib.crc32(content)
            for key, span in _pages(section, name, len(content)).items():
                after.digests[key] = _digest(content[span])
                if after.digests[key] != before.digests.get(key):
                    write[key] = content[span]
        layout.append({"section": section, "name": name, "crc": checksum, **describe(array)})
    head = json.dumps({"meta": snapshot.meta, "parts": layout}, allow_nan=False).encode()
    write[HEAD] = b"%d %d %b" % (CHECKPOINT_VERSION, zlib.crc32(head), head)
    if before.logs.keys() <= after.logs.keys():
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
    with reading("checkpoint"):
        head = read_head(fields.get(HEAD))
        snapshot, stored = Snapshot(dict(head["meta"])), Stored()
        for part in head["parts"]:
            snapshot.put(part, _content(part, fields, stored))
        return snapshot, stored


def _content(part: Mapping[str, Any], fields: Mapping[str, bytes], stored: Stored) -> bytes:
    size = byte_size(part)
    if size > len(fields) * PAGE_BYTES:
        raise ValueError(f"pages of {part['name']} are missing")
    pages = {key: fields.get(key, b"") for key in _pages(part["section"], part["name"], size)}
    content = b"".join(pages.values())
    if zlib.crc32(content) != part["crc"]:
        raise ValueError(f"the checksum of {part['name']} does not match")
    if part["section"] == "logs":
        stored.logs[part["name"]] = size, part["crc"]
    else:
        stored.digests.update({key: _digest(page) for key, page in pages.items()})
    return content
