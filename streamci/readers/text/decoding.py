"""Bytes to whole lines of text, whatever the encoding and the line ends."""

import codecs
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from streamci.errors import InputError
from streamci.readers.base.options import MAX_DOCUMENT_BYTES, MAX_LINE_BYTES, TOO_LARGE

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850"),
    *("cp437", "cp866", "koi8-r", "iso8859-2", "mac-roman", "cp932", "gbk", "cp949", "cp950"),
)
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in stray), error.end


codecs.register_error("streamci-1252", _as_windows_1252)


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark or the zero bytes of UTF-16 give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(start[:400]) // 8):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


class LineDecoder:
    """Takes bytes in pieces of any size, and gives back the lines that are complete.

    Text without a mark is UTF-8. Where it is not, the code page is the first in which the wanted
    ``names`` appear, and failing that stray bytes are read as Windows-1252. That guess cannot
    change a number or merge two labels; ``guessed`` tells that it was made.
    """

    def __init__(self, encoding: str | None, names: Sequence[str] = ()) -> None:
        self.guessed = False
        self.lines = 0
        """The number of lines given back so far."""
        self._given = encoding
        self._names = [name.casefold() for name in names if not name.isascii()]
        self._decoder: codecs.IncrementalDecoder | None = None
        self._start = b""
        self._open: list[str] = []
        self._open_size = 0
        self._returns = ""
        self._hole = False

    def feed(self, data: bytes, final: bool = False) -> str:
        """Return the lines that ``data`` completes, each ended by a newline."""
        if self._decoder is None:
            data = self._start + data
            # A log that was emptied under its writer begins with a hole.
            self._hole |= data.startswith(bytes(4))
            data = self._start = data.lstrip(b"\0") if self._hole else data
            if len(data) < 4 and b"\n" not in data and not final:
                return ""
            self._decoder = self._choose(data)
        text = self._decode(self._decoder, data, final)
        text = self._with_newlines(text)
        end = text.rfind("\n") + 1
        self._check_length(self._open_size + (text.find("\n") if end else len(text)), text)
        if not end:
            self._open += [text] if text else []
            self._open_size += len(text)
            return ""
        text, rest = "".join([*self._open, text[:end]]), text[end:]
        self._open, self._open_size = [rest], len(rest)
        # Several times quicker than str.count, which would take a fifth of a plain file's time.
        self.lines += int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), "B") == 10))
        if not text.isascii():
            # An accent may be saved with its letter or after it, and must not split a group.
            text = unicodedata.normalize("NFC", text)
        return _clean(text) if any(mark in text for mark in "\ufeff\x1b\x1a") else text

    def rest(self) -> str:
        """Return what follows the last line end."""
        rest, self._open, self._open_size = "".join(self._open), [], 0
        return _clean(rest)

    def _with_newlines(self, text: str) -> str:
        """Return the text with one newline for each CR, CR LF, and the CR CR LF of some writers."""
        # Of the CRs that end a piece, the first gives its newline at once. The rest must wait.
        given, text = bool(self._returns), self._returns + text
        if "\r" not in text:
            return text
        body = text.rstrip("\r")
        self._returns = text[len(body) :][:100]
        text = body + self._returns[:1]
        if "\r\r\n" in text:
            text = re.sub(r"(?<!\r)\r++\n", "\n", text)
        return text.replace("\r\n", "\n").replace("\r", "\n")[given:]

    def _check_length(self, size: int, text: str) -> None:
        if size <= MAX_LINE_BYTES:
            return
        # A whole JSON document is often written as one line.
        start = "".join(self._open[:2]) or text
        if self.lines or not start.lstrip("\ufeff \t").startswith(("{", "[")):
            raise InputError(
                f"line {self.lines + 1} is longer than {MAX_LINE_BYTES:,} characters; put each"
                " observation on a line of its own"
            )
        if size > MAX_DOCUMENT_BYTES:
            raise InputError(TOO_LARGE)

    def _choose(self, start: bytes) -> codecs.IncrementalDecoder:
        self._given = self._given or marked_encoding(start)
        if self._given is None and _is_binary(start[:4096].rstrip(b"\0")):
            raise InputError(
                "this is not text, nor a .npy, Parquet or .xlsx file; export it as CSV"
            )
        return codecs.getincrementaldecoder(self._given or "utf-8")()

    def _decode(self, decoder: codecs.IncrementalDecoder, data: bytes, final: bool) -> str:
        held = decoder.getstate()[0]
        try:
            return decoder.decode(data, final)
        except UnicodeError as error:
            if self._given:
                line = self.lines + 1 + data.count(b"\n", 0, getattr(error, "start", 0))
                raise InputError(
                    f"line {line} is not valid {self._given}; give the right --encoding"
                ) from None
        data = held + data
        for page in _CODE_PAGES if self._names else ():
            if all(name in data.decode(page, "replace").casefold() for name in self._names):
                self._decoder = codecs.getincrementaldecoder(page)("streamci-1252")
                break
        else:
            self._decoder = codecs.getincrementaldecoder("utf-8")("streamci-1252")
            self.guessed = True
        return self._decoder.decode(data, final)


def _is_binary(start: bytes) -> bool:
    return b"\0" in start and sum(byte < 9 for byte in start) > max(1, len(start) // 100)


def _clean(line: str) -> str:
    return _COLOURS.sub("", line).replace("\ufeff", "").replace("\x1a", "")
