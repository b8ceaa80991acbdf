"""The one reader of files and pipes: finds the format by content, in constant memory."""

import bz2
import gzip
import io
import lzma
import os
import select
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from streamci.errors import InputError
from streamci.fields import Field
from streamci.readers.base.options import BLOCK_BYTES, ReadOptions, Rows
from streamci.readers.base.tally import Tally
from streamci.readers.binary.arrays import read_numpy, read_parquet
from streamci.readers.binary.workbook import sheet_text
from streamci.readers.columns.selection import Chooser
from streamci.readers.text.stream import PATIENCE_SECONDS, TextReader
from streamci.results.formatting import listing, printable

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NPY, _PARQUET, _ZIP, _XLS = b"\x93NUMPY", b"PAR1\x15", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the input's name before the message of whatever goes wrong in reading it."""
    name = printable(name)
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', 0) or error}") from None


def read_rows(
    path: str,
    fields: Sequence[Field],
    options: ReadOptions,
    tally: Tally,
    progress: Callable[[float], None] = lambda share: None,
    live: bool = False,
) -> Iterator[Rows]:
    """Yield the rows of a file, or of standard input for ``-``.

    ``progress`` is told the share of a regular file that has been read. With ``live``, the first
    rows of a slow pipe are not held back for long.
    """
    with naming(tally.name), ExitStack() as stack:
        raw: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        status = os.fstat(raw.fileno())
        size = status.st_size if stat.S_ISREG(status.st_mode) else 0
        file, start = raw, raw.peek(8)
        for magic, decompress in _COMPRESSED.items():
            if start.startswith(magic):
                file = stack.enter_context(io.BufferedReader(decompress(raw)))
                start = file.peek(8)
        if start.startswith(_XLS):
            raise InputError("this is an old .xls workbook; save it as .xlsx or CSV")
        binary = start.startswith((_NPY, _PARQUET, _ZIP))
        if binary and (path == "-" or file is not raw or not size):
            # These formats are read out of order, which takes a real file.
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            with open(path := os.path.join(folder, "input"), "wb") as copy:
                shutil.copyfileobj(file, copy)
            file, size = stack.enter_context(open(path, "rb")), 0
        if binary and not (start.startswith(_ZIP) and _is_workbook(path)):
            read, tally.unit = read_parquet if start.startswith(_PARQUET) else read_numpy, "row"
            yield from read(path, Chooser(fields, options, tally), progress)
            return
        if binary:
            blocks, tally.unit = sheet_text(file, options.sheet), "row"
            options = replace(options, delimiter="\t", encoding="utf-8")
        else:
            live = live and file is raw and not size and sys.platform != "win32"
            blocks = _blocks(file, live)
        reader = TextReader(fields, options, tally)
        for block in blocks:
            yield from reader.feed(block) if block else ()
            if live and not binary:
                yield from reader.hurry()
            if size:
                progress(raw.tell() / size)
        yield from reader.finish()


def _is_workbook(path: str) -> bool:
    """Tell a workbook from an .npz file, and refuse any other ZIP archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile as error:
        raise InputError(f"this ZIP archive is damaged ({error}); save or copy it again") from None
    if (is_workbook := "[Content_Types].xml" in names) or all(x.endswith(".npy") for x in names):
        return is_workbook
    if {"manifest.json", "meta"} <= set(names):
        raise InputError("this is an exported stream; load it with `streamci import`, and query it")
    remedy = "save it as .xlsx or CSV" if "mimetype" in names else "unpack it first"
    raise InputError(f"this is a ZIP archive of {listing(names)}; {remedy}")


def _blocks(file: Any, live: bool) -> Iterator[bytes]:
    """Yield the content, and for a live pipe an empty block whenever it has been quiet."""
    while block := file.read1(BLOCK_BYTES) if live else file.read(BLOCK_BYTES):
        yield block
        while live and not select.select([file], [], [], PATIENCE_SECONDS)[0]:
            yield b""
