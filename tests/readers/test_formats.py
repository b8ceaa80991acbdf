import gzip
import sys
import zipfile
from datetime import time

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
from streamci.transport import archive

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


@pytest.mark.parametrize("extension", ["parquet", "npy", "npz", "xlsx"])
def test_durations_are_seconds(extension, tmp_path):
    took, path = pd.to_timedelta([1.5, 90.25, 0.5], unit="s"), tmp_path / f"f.{extension}"
    if extension == "parquet":
        when = pd.date_range("2024", periods=3, freq="1001ns", tz="Asia/Tokyo")
        pd.DataFrame({"when": when, "took": took}, pd.Index([9, 4, 7], name="case")).to_parquet(
            path
        )
    elif extension == "xlsx":
        book = openpyxl.Workbook()
        for cell in (took[0].to_pytimedelta(), time(0, 1, 30, 250_000), took[2].to_pytimedelta()):
            book.active.append([time(9, 30), cell])
        book.save(path)
    else:
        (np.save if extension == "npy" else np.savez)(path, took.to_numpy())
    assert read(path)[0] == {"value": [1.5, 90.25, 0.5]}


def test_the_arrays_of_an_archive(analyze):
    old, new, cube = np.arange(9.0) ** 2, np.arange(7.0) ** 3, np.arange(24.0).reshape(4, 3, 2) ** 2
    np.savez("table.npz", step=np.arange(9), old=old, seed=3)
    assert analyze("table.npz").estimates == {"mean": pytest.approx(old.mean())}
    np.savez_compressed("f.npz", old=old, new=new, chain=cube)
    with pytest.raises(InputError, match=r"chain \(4, 3, 2\).*--sheet"):
        analyze("f.npz")
    assert analyze("f.npz", "--sheet", "chain").n == 12
    assert analyze("f.npz", "--column", "new").estimates == {"mean": pytest.approx(new.mean())}
    assert analyze("f.npz", "--kind", "arms", "--column", "old,new").n == 16


def test_other_archives_are_not_called_workbooks(tmp_path):
    archive.write(tmp_path / "f", archive.Manifest("waits", 0, 0), {"meta": []})
    with pytest.raises(InputError, match="streamci import"):
        read(tmp_path / "f")
    with zipfile.ZipFile(tmp_path / "f", "w") as file:
        file.writestr("a.csv", "1")
    with pytest.raises(InputError, match=r"ZIP archive of a\.csv; unpack it"):
        read(tmp_path / "f")
