"""Text as it is really saved gives the result of a clean file, or a message. Never a misread."""

import csv
import tracemalloc

import numpy as np
import pytest

from streamci import InputError
from streamci.fields import Field
from streamci.readers.base.options import ReadOptions
from streamci.readers.base.tally import Tally
from streamci.readers.reader import read_rows
from streamci.readers.text.stream import TextReader
from tests.readers.support import FIELDS, read
from tests.support.shared import shared_file

VALUES = [1.5, -2.25, 1234.5]

LAMMPS = """LAMMPS (2 Aug 2023)
thermo_style custom step w
Created 4000 atoms
  1 by 1 by 1 MPI processor grid
   Step          W         Press
         0   1.5           -5.0
        50  -2.25           0.3
Loop time of 0.6 on 1 procs for 50 steps with 4000 atoms
Nlocal: 4000 4000
   Step   Press   Volume    W
        50   0.3    8   1234.5
   Step   Press   Volume    Pe
        60   0.3    8   77
"""

CLEAN = {
    "bare": ("1.5\n-2.25\n1234.5", ()),
    "header": ("wait time\n1.5\n-2.25\n1234.5\n", ()),
    "named like the field": ("t,Value\n1,1.5\n2,-2.25\n3,1234.5\n", ()),
    "keyword": ("wait: 1.5\nwait: -2.25\nwait: 1234.5\n", ()),
    "a hole at the start": ("\0" * 50 + "1.5\n-2.25\n1234.5", ()),
    "by number": ("1 1.5\n2   -2.25\n3\t1234.5 # late\n", ("2",)),
    "tabs": ("t\t W \n1\t1.5\n2\t-2.25\n3\t1234.5\n", ("w",)),
    "semicolons": ("sep=;\nt;w\n1;1,5\n2;-2,25\n3;1.234,5\n", ("w",)),
    "one column with commas": ("w\n1,5\n-2,25\n1234,5\n", ("w",)),
    "quoted thousands": ('t,w\n1,"1.5"\n2,(2.25)\n3,"1,234.50"\n', ("w",)),
    "spellings": ("+1.5e0\n−2.25\n1.2345D+03\n", ()),
    "titles": ("Run 7, of 2024,\n,,\nt,w,n\n1,1.5,\n\n,,\n2,-2.25,a\n3,1234.5,\n", ("2",)),
    "trailing separators": ("w,\n1.5,\n-2.25,\n1234.5,\n", ()),
    "line breaks in cells": ('n,w\n"a\nb,7",1.5\n5" disk,-2.25\n"c ""d""",1234.5\n', ("w",)),
    "joined files": ("t,w\n1,1.5\n\ufefft,w\n2,-2.25\nw,t\n1234.5,3\n", ("w",)),
    "stan": ("# w = 1\nlp__,w\n# Adapt\n# 0.5\n-7,1.5\n-7,-2.25\n-7,1234.5\n# 1 s\n", ("w",)),
    "openmm": ('#"Step","W (kJ/mole)"\n1,1.5\n2,-2.25\n3,1234.5\n', ("w",)),
    "savetxt": ("# w is here\n# t x w\n1 1 1.5\n2 1 -2.25\n3 1 1234.5\n", ("w",)),
    "gromacs": (
        '@ xaxis label "t"\n@ s0 legend "W"\n@ s1 legend "x"\n0 1.5 9\n1 -2.25 9\n2 1234.5 9\n&\n',
        ("w",),
    ),
    "r": ('"w" "x"\n"1" 1.5 9\n"2" -2.25 9\n"3" 1234.5 9\n', ("w",)),
    "pandas": (",0\n0,1.5\n1,-2.25\n2,1234.5\n", ("2",)),
    "aligned": ("step no   wait time\n1    1.5\n2    -2.25\n3    1234.5\n", ("wait time",)),
    "markdown": ("| t | w |\n|---|---|\n| 1 | 1.5 |\n| 2 | -2.25 |\n| 3 | 1234.5 |\n", ("w",)),
    "prose": ("Made in 1998 by 2 labs.\nMean: 411.25\n\nData: Y\n-----\n1.5\n-2.25\n1234.5\n", ()),
    "colours": ("\x1b[32m1.5\x1b[0m\n-2.25\n1234.5\n", ()),
    "json": ('go\n{"a": {"w": 1.5}}\n{"A": {"w": "-2.25"}}\n\n{"a": {"w": 1234.5}}\n', ("a.w",)),
}


@pytest.mark.parametrize("name", CLEAN)
def test_an_ordinary_file_reads_like_a_clean_one(name):
    content, columns = CLEAN[name]
    for piece in (1, 1000):
        found, tally = read(content, *columns, piece=piece)
        assert (found["value"], tally.notes()) == (VALUES, [])


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1251"]
)
def test_encodings_and_line_ends(encoding, end):
    content = end.join(["t;Время", "1;1,5", "2;x", "3;-2,25", ""]).encode(encoding)
    for piece in (7, 1000) if encoding != "cp1251" else (1000,):
        found, tally = read(content, "время", piece=piece)
        assert found["value"] == [1.5, None, -2.25]
        assert "line 3" in tally.notes()[0]


def test_a_stray_byte_splits_no_group_and_is_told():
    found, tally = read("value,group\n1,é\n2,e\u0301\n".encode() + b"3,\xe9\n")
    assert found["group"] == ["é"] * 3
    assert "--encoding" in tally.notes()[0]


def test_a_log_of_several_runs_follows_its_headers():
    found, tally = read(LAMMPS, "w")
    assert found["value"] == VALUES
    assert tally.count("skipped") == 4


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("w\n1,234\n5,678\n", (), "line 2: 1,234 is 1234 .* or --decimal ,"),
        ("t;w\na;1.234\nb;5.678\n", ("w",), "--decimal"),
        ("1,5\n2,7\n", (), "several columns.*--column.*--decimal"),
        ("1,5\n2\n3,25\n", ("1",), "one number or two"),
        ("a,b\n1,2\n", (), r"several columns are numeric \(a, b\)"),
        ("wait,b\n1,2\n", ("wiat",), "did you mean wait"),
        ("w,w\n1,2\n", ("w",), "columns 1 and 2"),
        ("id,w\n1,4x\n2,4x\n3,5x\n", (), "id, counts the rows"),
        ("id,w\n0,nan\n", (), r"several columns are numeric \(id, w\)"),
        ("id,w\n0,\n1,\n", (), r"several columns are numeric \(id, w\)"),
        ("seed: 1\nwait: 2\n", (), "several kinds.*--match"),
        ("Starting\n1,5\n2,5\n", ("1",), "one number or two"),
        ("some words\nand more\n", (), "--match"),
        ('[\n  {\n "w": 1\n  },\n', (), "cut short"),
        (bytes(range(256)), (), "not text"),
    ],
)
def test_doubt_is_named_with_the_option_that_settles_it(content, columns, message):
    with pytest.raises(InputError, match=message):
        read(content, *columns)


def fours(form, start=1, end=100):
    return "".join(form.format(number) + "\n" for number in range(start, end + 1))


@pytest.mark.parametrize(
    ("content", "columns", "told"),
    [
        ("t w\n" + fours("{} 4", 1, 50) + "w exceeded\n" + fours("{} 4", 51), ("w",), "line 52"),
        ("t w\n" + fours("{} 4", 1, 50) + "t was cut\n" + fours("{} 4", 51), ("w",), "line 52"),
        ("t w\n" + fours("{} 4", 1, 50) + "\nall saved\n" + fours("{} 4", 51), ("w",), "line 53"),
        (fours("{} 4", 1, 50) + "bad value\n" + fours("{} 4", 51), ("2",), "line 51"),
        ("seed: 9\n" + fours("wait: 4") + "elapsed: 9\n", (), "lines 1, 102"),
        ("Seed:\n9\nResults:\n" + fours("4"), (), "line 2"),
        ("9 9\nt w\n" + fours("{} 4"), ("2",), "line 1"),
        (fours("4", 1, 50) + "50%\n" + fours("4", 51), (), "line 51"),
        ("1 9\nt w\n" + fours("{} 4"), ("w",), "line 1"),
        ("t,w\n" + fours("{},4") + "\nserver,busy\n1,9\n", ("w",), "lines 103, 104"),
        ("t w\n" + fours("{} 4") + "\nbin count\n1 9\n", ("w",), "lines 103, 104"),
        ("t,w\n" + fours("{},4") + ",9\nStd Dev,9\n", ("w",), "lines 102, 103"),
        ('n,w\n"a,9\n' + fours("b,4", 1, 99) + 'c",4\n', ("w",), "line 2"),
        ("day,w\n" + fours("mon,4"), (), "read w, the only numeric column"),
        ("# num_warmup = 2\n# save_warmup = 1\nw\n9\n9\n" + fours("4"), ("w",), "warm-up"),
    ],
)
def test_what_is_not_data_is_left_out_and_told(content, columns, told):
    for piece in (40, 100_000):
        found, tally = read(content, *columns, piece=piece)
        assert found["value"] == [4] * 100
        assert told in tally.notes()[0]


def test_the_options_settle_it():
    assert read("w\n1,234\n", decimal=".")[0]["value"] == [1234]
    assert read("1,234\n", decimal=",")[0]["value"] == [1.234]
    assert read("2019,2020\n1,2\n", "2", header=True)[0]["value"] == [2]
    assert read("1:2\n3:4\n", "2", delimiter=":")[0]["value"] == [2, 4]
    assert read("value,group\n1,ł\n".encode("cp1250"), encoding="cp1250")[0]["group"] == ["ł"]


def test_problems_deep_in_a_long_file_are_counted_with_their_lines():
    lines = ["host,w", *(f"h,{number}.5" for number in range(5000))]
    odd = {999: "h,", 1999: "h,12 ms", 2999: "h,1,5", 3499: "#h,3", 3999: '"h,1', 5000: "Total,9"}
    content = "\n".join(odd.get(at, line) for at, line in enumerate(lines))
    found, tally = read(content, "w", piece=9000)
    assert [x for x in found["value"] if x] == [n + 0.5 for n in range(5000) if n + 1 not in odd]
    missing, skipped, unreadable = tally.notes()
    assert "(line 1000)" in missing
    assert "(lines 3000, 3500, 4000, 5001;" in skipped
    assert "(line 2000; the first is '12 ms')" in unreadable
    with pytest.raises(InputError, match=r"line 1000: .*--strict"):
        read(content, "w", strict=True)


def test_bad_first_values_are_not_taken_for_a_header():
    assert read("NA\n1.2.3\n1\n2\n")[0]["value"] == [None, None, 1, 2]
    assert read("w\noops\n1\n2\n", "w")[0]["value"] == [None, 1, 2]


@pytest.mark.parametrize("odd", ["1\n2,3,4", "1,null", "[1,2],3", "1,2,null,3,4\n"])
def test_an_odd_row_among_plain_numbers_is_noticed(odd):
    content = "t,w\n" + fours("{},4", 1, 2000) + f"{odd}\n" + fours("{},4", 2001, 4000)
    found, tally = read(content, "w", piece=5000)
    assert [value for value in found["value"] if value] == [4] * 4000
    assert "2002" in tally.notes()[0]


def test_numbers_are_rounded_correctly():
    values = np.random.default_rng(0).normal(size=3000) * 10.0 ** np.arange(-300, 300).repeat(5)
    assert read("".join(f"{x!r}\n" for x in values.tolist()), piece=9000)[0]["value"] == list(
        values
    )


def test_a_decimal_mark_that_shows_late_is_still_honoured():
    head = "t;w\n" + "1;2\n" * 2000
    assert read(head + "1;2,5\n1;1.000\n", "w", piece=500)[0]["value"][-2:] == [2.5, 1000]
    with pytest.raises(InputError, match="line 2002"):
        read(head + "1;1,000\n", "w", piece=500)


def test_match_takes_groups_as_columns():
    log = "start\nhost=a took 1.5 ms\nhost=b took 2 ms, host=a took x ms\n"
    found, _ = read(log, match=r"host=(?P<group>\w+) took (\S+) ms")
    assert found == {"group": ["a", "b", "a"], "value": [1.5, 2, None]}


def test_vectors_and_tables_without_numbers():
    fields = (Field("y", "number"), Field("x", "vector"))
    assert np.array(read("a,y,b\n1,2,3\n", "x=b", "x=a", fields=fields)[0]["x"]).tolist() == [
        [3, 1]
    ]
    assert read('{"y": 1, "x": [1, 2]}\n', fields=fields)[0]["x"] == [[1, 2]]
    labels = (Field("state", "label"), Field("next_state", "label"))
    assert read("State,Next State\nup,NA\n", fields=labels)[0]["next_state"] == ["NA"]
    with pytest.raises(InputError, match="--no-header"):
        read("a,b\nb,a\n", "state=1", "next_state=2", fields=labels)


def test_a_live_banner_is_not_taken_for_the_data(monkeypatch):
    monkeypatch.setattr("streamci.readers.text.stream.PATIENCE_SECONDS", 0)
    reader, values = TextReader(FIELDS, ReadOptions(), Tally("f")), []
    for line in [f"option_{letter} 42" for letter in "abcdefghijkl"] + ["1.5"] * 20:
        for _, columns in [*reader.feed(f"{line}\n".encode()), *reader.hurry()]:
            values += list(columns["value"])
    assert values == [1.5] * 20


def test_an_endless_line_is_refused_early():
    reader = TextReader(FIELDS, ReadOptions(), Tally("f"))
    with pytest.raises(InputError, match="line 1 is longer"):
        for _ in range(6):
            list(reader.feed(b"1 " * (1 << 17)))


def test_memory_does_not_follow_the_length_of_the_file(tmp_path):
    peaks = []
    for rows in (50_000, 400_000):
        (tmp_path / "f").write_text("t,value\n" + "1234,0.123456789\n" * rows)
        tracemalloc.start()
        batches = read_rows(str(tmp_path / "f"), FIELDS, ReadOptions(), Tally("f"))
        assert sum(size for size, _ in batches) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("names", "column", "count", "mean"),
    [
        ([f"bern{chain}.csv" for chain in "1234"], "theta", 4000, 0.251297410482),
        (["prod0_energies.xvg"], "3", 501, -278048.581),
        (["prod0_energies.xvg"], "Potential", 501, -278048.581),
        (["HTMLReportTestFile.csv"], "elapsed", 255, 235.4745),
        (["NumAcc4.txt"], "1", 1001, 10000000.2),
        (["Michelso.txt"], "1", 100, 299.8524),
    ],
)
def test_public_files_give_their_known_figures(names, column, count, mean):
    results = [read(shared_file(f"data/{name}").read_bytes(), column) for name in names]
    values = [value for found, _ in results for value in found["value"]]
    assert (len(values), np.mean(values)) == (count, pytest.approx(mean, abs=1e-4))
    assert not any(tally.notes() for _, tally in results)


def test_a_simpy_file_gives_its_known_run_means():
    found, _ = read(shared_file("data/patient.csv").read_bytes(), "q_time_nurse", "group=run")
    values, runs = np.array(found["value"]), np.array(found["group"])
    assert len(values) == 1890
    assert [values[runs == run].mean() for run in "01234"] == pytest.approx(
        [2.043788, 1.255117, 3.392586, 2.227175, 1.653496], abs=1e-6
    )


def test_a_huge_quoted_cell_is_read_and_the_csv_limit_is_left_alone():
    assert read(f'n,w\n"{"a" * 200_000}",1.5\n', "w")[0]["value"] == [1.5]
    assert csv.field_size_limit() == 131_072


def test_an_optional_key_may_first_come_late():
    found, _ = read('{"value": 1}\n' * 300 + '{"value": 2, "Group": "a"}\n', piece=13)
    assert found["group"] == ["a"]
