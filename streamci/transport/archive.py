"""A stream as a file, which is written and read a piece at a time.

The file is a ZIP archive. ``manifest.json`` has the format version, the name and the counters.
Each other member is a list of byte strings, each preceded by its length as four bytes. A hash is
its names and values in turn, and a stream's entry is its field count and then its fields.
"""

import hashlib
import json
import os
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from io import BufferedReader
from itertools import islice
from pathlib import Path
from typing import Any, cast

from streamci.core.accumulator import Accumulator
from streamci.core.snapshot import check_version, reading
from streamci.errors import InputError, StateError
from streamci.registry import load_spec
from streamci.transport import pages

ARCHIVE_VERSION = 2
"""Version 1 lacks the member ``changes``. It is still written for a stream that has none."""
MEMBERS = (
    *("meta", "in", "out", "state", "rejected", "history", "producers", "producer-times"),
    "changes",
)
"""In the order of ``StreamKeys.all``."""
_LENGTH = struct.Struct("<I")
# A larger state is checked by its head alone; the daemon checks its pages as it loads them.
_PROVEN_STATE_BYTES = 16 << 20


@dataclass(frozen=True)
class Manifest:
    name: str
    lost: int
    deletions: int


def write(path: Path, manifest: Manifest, members: Mapping[str, Iterable[list[bytes]]]) -> None:
    """Write each member from its pages of items. A failure spares an earlier file."""
    version = ARCHIVE_VERSION if "changes" in members else 1
    document = {"version": version, **asdict(manifest), "members": list(members)}
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".streamci-") as folder:
            with open(Path(folder, "export"), "wb") as file:
                with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
                    zipped.writestr("manifest.json", json.dumps(document))
                    for member in members:
                        with zipped.open(member, "w", force_zip64=True) as output:
                            for items in members[member]:
                                output.write(b"".join(_LENGTH.pack(len(i)) + i for i in items))
                file.flush()
                os.fsync(file.fileno())
            Path(folder, "export").replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def entry_items(entries: Iterable[list[bytes]]) -> list[bytes]:
    """Return a stream's entries as the items of a member."""
    return [item for entry in entries for item in (b"%d" % len(entry), *entry)]


class Archive:
    """An open file. Any of its methods may find it damaged."""

    def __init__(self, zipped: zipfile.ZipFile) -> None:
        self._zipped = zipped
        with reading("export"):
            found = json.loads(zipped.read("manifest.json"))
            check_version("export", found["version"], ARCHIVE_VERSION)
            self.manifest = Manifest(
                str(found["name"]), int(found["lost"]), int(found["deletions"])
            )
            self.has_changes = found["version"] > 1
            self.meta = {name.decode(): value for name, value in self.pairs("meta")}
            load_spec(json.loads(self.meta["spec"]))
            self._check_state()
            contents = [(info.filename, info.CRC, info.file_size) for info in zipped.infolist()]
            self.digest = hashlib.sha256(repr(contents).encode()).hexdigest()

    def items(self, member: str) -> Iterator[bytes]:
        with reading("export"), BufferedReader(cast(Any, self._zipped.open(member))) as file:
            while prefix := file.read(_LENGTH.size):
                (length,) = _LENGTH.unpack(prefix)
                if len(item := file.read(length)) < length:
                    raise ValueError("a member is cut short")
                yield item

    def pairs(self, member: str) -> Iterator[tuple[bytes, bytes]]:
        items = self.items(member)
        with reading("export"):
            yield from zip(items, items, strict=True)

    def entries(self, member: str) -> Iterator[list[bytes]]:
        items = self.items(member)
        with reading("export"):
            for count in map(int, items):
                if count < 2 or count % 2 or len(entry := list(islice(items, count))) < count:
                    raise ValueError("a queue entry is malformed")
                yield entry

    def _check_state(self) -> None:
        size = self._zipped.getinfo("state").file_size
        fields = ((name.decode(), page) for name, page in self.pairs("state"))
        if size > _PROVEN_STATE_BYTES:
            pages.read_head(next((page for name, page in fields if name == pages.HEAD), None))
        elif size:
            Accumulator.restore(pages.assemble(dict(fields))[0])


@contextmanager
def opened(path: Path) -> Iterator[Archive]:
    """Open a file whose stream can be continued, and turn any damage into an InputError."""
    try:
        with zipfile.ZipFile(path) as zipped:
            yield Archive(zipped)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{path} is not a whole streamci export ({error})") from None
    except StateError as error:
        raise InputError(f"{path}: {error}") from None
