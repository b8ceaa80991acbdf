"""A stream as a file, for backup and for moving it to another server.

The file is a ZIP archive. ``manifest.json`` has the format version, the name and the counters.
Each other member is a list of byte strings, each preceded by its length as four bytes.
"""

import json
import os
import secrets
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from streamci.accumulator import Accumulator
from streamci.errors import InputError, StateError, UnknownStream
from streamci.kinds import load_spec
from streamci.snapshot import check_version, reading
from streamci.transport import pages
from streamci.transport.catalog import INPUT_INFO, publish_name
from streamci.transport.connection import Connection, Script
from streamci.transport.keys import StreamKeys

ARCHIVE_VERSION = 1
_LENGTH = struct.Struct("<I")
_MEMBERS = ("meta", "in", "out", "state", "rejected", "history", "producers", "producer-times")
"""In the order of ``StreamKeys.all``. A stream's entry is its field count, then its fields."""

_FETCH = Script(
    INPUT_INFO
    + """
local function entries(key)
  local flat = {}
  for _, entry in ipairs(redis.call('XRANGE', key, '-', '+')) do
    flat[#flat + 1] = tostring(#entry[2])
    for _, item in ipairs(entry[2]) do flat[#flat + 1] = item end
  end
  return flat
end
local meta = {}
for _, field in ipairs({'spec', 'serial', 'report', 'action', 'backlog_bytes'}) do
  local value = redis.call('HGET', KEYS[1], field)
  if value then meta[#meta + 1], meta[#meta + 2] = field, value end
end
if meta[1] ~= 'spec' then return false end
-- Losses that no checkpoint has met yet must not vanish with the old key's counters.
local known = redis.call('HMGET', KEYS[1], 'lost', 'deletions', 'accounted')
local added, length, marked = input_info(KEYS[2])
local lost, deletions = tonumber(known[1]) or 0, tonumber(known[2]) or 0
lost = lost + math.max(0, added - length - (marked and tonumber(known[3]) or 0))
if known[3] and not marked then deletions = deletions + 1 end
return {lost, deletions, meta, entries(KEYS[2]), entries(KEYS[3]), redis.call('HGETALL', KEYS[4]),
  redis.call('LRANGE', KEYS[5], 0, -1), redis.call('LRANGE', KEYS[6], 0, -1),
  redis.call('HGETALL', KEYS[7]), redis.call('ZRANGE', KEYS[8], 0, -1, 'WITHSCORES')}
""",
    "no-writes",
)

# The arguments are commands, each as its length, its name, the number of its key, and the rest.
_INSTALL = Script("""
if redis.call('EXISTS', unpack(KEYS)) > 0 then return 0 end
local at = 1
while at <= #ARGV do
  local last = at + tonumber(ARGV[at])
  redis.call(ARGV[at + 1], KEYS[tonumber(ARGV[at + 2])], unpack(ARGV, at + 3, last))
  at = last + 1
end
return 1
""")


@dataclass(frozen=True)
class Archive:
    name: str
    lost: int
    deletions: int
    members: dict[str, list[bytes]]


def fetch(connection: Connection, name: str) -> Archive:
    """Read all of a stream in one atomic step."""
    found = connection.run(_FETCH, StreamKeys(name).all)
    if not found:
        raise UnknownStream(f"there is no stream {name}; see `streamci list`")
    return Archive(name, found[0], found[1], dict(zip(_MEMBERS, found[2:], strict=True)))


def write(archive: Archive, path: Path) -> None:
    """Write the file whole or not at all, so that a failure spares an earlier backup."""
    manifest = {"version": ARCHIVE_VERSION, **vars(archive), "members": list(archive.members)}
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".streamci-") as folder:
            with open(Path(folder, "export"), "wb") as file:
                with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
                    zipped.writestr("manifest.json", json.dumps(manifest))
                    for member, items in archive.members.items():
                        zipped.writestr(member, b"".join(_LENGTH.pack(len(i)) + i for i in items))
                file.flush()
                os.fsync(file.fileno())
            Path(folder, "export").replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def read(path: Path) -> Archive:
    """Read a file, and prove that its stream can be continued."""
    try:
        with zipfile.ZipFile(path) as zipped, reading("export"):
            manifest = json.loads(zipped.read("manifest.json"))
            check_version("export", manifest["version"], ARCHIVE_VERSION)
            members = {member: list(_items(zipped.read(member))) for member in _MEMBERS}
            archive = Archive(
                str(manifest["name"]), int(manifest["lost"]), int(manifest["deletions"]), members
            )
            load_spec(json.loads(_pairs(members["meta"])["spec"]))
            if members["state"]:
                Accumulator.restore(pages.assemble(_pairs(members["state"]))[0])
            _commands(archive, archive.name)
            return archive
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{path} is not a whole streamci export ({error})") from None
    except StateError as error:
        raise InputError(f"{path}: {error}") from None


def install(connection: Connection, archive: Archive, name: str) -> None:
    """Create the stream in one atomic step, unless anything of that name exists."""
    arguments = [part for command in _commands(archive, name) for part in (len(command), *command)]
    if not connection.run(_INSTALL, StreamKeys(name).all, *arguments):
        raise InputError(
            f"the stream {name} exists or has queued input; import under another name with --name,"
            f" or `streamci delete {name}` first"
        )
    publish_name(connection, name)


def _commands(archive: Archive, name: str) -> list[tuple[object, ...]]:
    members, key = archive.members, {member: at + 1 for at, member in enumerate(_MEMBERS)}
    meta: dict[str, object] = {**_pairs(members["meta"]), "incarnation": secrets.token_hex(8)}
    meta |= {"lost": archive.lost, "deletions": archive.deletions}
    if report := _pairs(members["meta"]).get("report"):
        meta["report"] = json.dumps(json.loads(report) | {"stream": name})
    commands: list[tuple[object, ...]] = []
    for member in ("in", "out"):
        commands += [("XADD", key[member], "*", *entry) for entry in _entries(members[member])]
    for member in ("state", "producers"):
        commands += [("HSET", key[member], *pair) for pair in _pairs(members[member]).items()]
    for member in ("rejected", "history"):
        commands += [("RPUSH", key[member], item) for item in members[member]]
    for producer, time in _pairs(members["producer-times"]).items():
        commands.append(("ZADD", key["producer-times"], int(time), producer))
    # The spec comes last: until it is there, no daemon takes the stream.
    return [*commands, ("HSET", key["meta"], *(part for pair in meta.items() for part in pair))]


def _items(content: bytes) -> Iterator[bytes]:
    offset = 0
    while offset < len(content):
        start = offset + _LENGTH.size
        offset = start + _LENGTH.unpack_from(content, offset)[0]
        if offset > len(content):
            raise ValueError("a member is cut short")
        yield content[start:offset]


def _pairs(items: list[bytes]) -> dict[str, bytes]:
    return {key.decode(): value for key, value in zip(items[::2], items[1::2], strict=True)}


def _entries(items: list[bytes]) -> Iterable[list[bytes]]:
    at = 0
    while at < len(items):
        count = int(items[at])
        if count < 2 or count % 2 or at + count >= len(items):
            raise ValueError("a queue entry is malformed")
        yield items[at + 1 : at + 1 + count]
        at += 1 + count
