import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from streamci import InputError
from streamci.fields import Field
from streamci.readers.base.options import ReadOptions
from streamci.readers.base.tally import Tally
from streamci.readers.documents import read_document
from streamci.readers.reader import read_rows

FIELDS = (Field("value", "number"), Field("group", "label", required=False))
FRAME = pd.DataFrame({"group": [7, 8, 7], "w": [1.5, np.nan, 1.234]})
WRITERS = {
    "csv": lambda path: FRAME.to_csv(path, index=False),
    "npy": lambda path: np.save(path, FRAME.to_records(index=False)),
    "parquet": FRAME.to_parquet,
    "xlsx": lambda path: FRAME.to_excel(path, index=False, startrow=2),
}


def read(path, *columns, **options):
    tally = Tally("f")
    ((_, found),) = read_rows(str(path), FIELDS, ReadOptions(columns, **options), tally)
    return {name: list(column) for name, column in found.items()}, tally.notes()


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("extension", WRITERS)
def test_every_format_is_known_by_its_content(extension, compressed, tmp_path):
    WRITERS[extension](path := tmp_path / f"data.{extension}")
    (tmp_path / "f").write_bytes((gzip.compress if compressed else bytes)(path.read_bytes()))
    found, notes = read(tmp_path / "f")
    assert found["value"] == [1.5, None, 1.234]
    assert list(map(str, found["group"])) == ["7", "8", "7"]
    assert "missing value" in notes[0]


@pytest.mark.parametrize("extension", ["csv.gz", "npy", "parquet", "xlsx"])
def test_a_file_cut_short_is_an_error(extension, tmp_path):
    WRITERS[extension.removesuffix(".gz")](path := tmp_path / f"data.{extension}")
    path.write_bytes(path.read_bytes()[:-12])
    with pytest.raises(InputError, match="f"):
        read(path)


def test_plain_arrays(tmp_path):
    np.save(path := tmp_path / "f.npy", np.asfortranarray([[1, 2], [3, 4]], ">i2"))
    assert read(path, "2")[0] == {"value": [2, 4]}
    with pytest.raises(InputError, match="--column"):
        read(path)
    np.save(path, np.array([1, None]))
    with pytest.raises(InputError, match="plain numbers"):
        read(path)


def test_several_sheets_need_a_choice(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes only"])
    for name, value in (("first", 1), ("second", 2)):
        book.create_sheet(name).append([value])
    book.save(path := tmp_path / "f.xlsx")
    with pytest.raises(InputError, match=r"\(first, second\); choose one with --sheet"):
        read(path)
    assert read(path, sheet="Second")[0] == {"value": [2]}


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    FRAME.to_parquet(path := tmp_path / "f")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"\[parquet\]"):
        read(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(("name", "text"), [("f.json", '{"é": 1}\r\n'), ("f.TOML", '"é" = 1\r\n')])
def test_documents_in_any_marked_encoding(name, text, encoding, tmp_path):
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert read_document(tmp_path / name) == {"é": 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [(b'{"a": 1, "a": 2}', "twice"), (b'{\n"a": 1,}', "line 2"), (b'\n"\xe9"', "line 2.*UTF-8")],
)
def test_a_doubtful_document_is_refused(content, message, tmp_path):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_document(tmp_path / "f")
