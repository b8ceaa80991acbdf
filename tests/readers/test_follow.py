import shutil

import pytest

from streamci.fields import Field
from streamci.readers.base.options import ReadOptions
from streamci.readers.follow import Cursor, Follower
from streamci.readers.text import stream


class Tail:
    """A follower and the cursor that a server would hold for it."""

    def __init__(self, path):
        self.path, self.cursor, self.values, self.told = path, "{}", [], []
        self.follower = None
        self.restart()

    def restart(self):
        if self.follower:
            self.follower.close()
        fields, options = [Field("value", "number")], ReadOptions(("w",))
        cursor = Cursor.parse(self.cursor)
        self.follower = Follower(self.path, fields, options, cursor, self.told.append)

    def write(self, content, path=None):
        with (path or self.path).open("a") as file:
            file.write(content)

    def poll(self):
        for (size, columns), before in self.follower.poll():
            self.values += list(columns["value"])
            self.cursor = before.after(size)
        return self.values


@pytest.fixture
def tail(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "PATIENCE_SECONDS", 0)
    tail = Tail(tmp_path / "out.csv")
    assert tail.poll() == []
    tail.write("t,w\n1,1\n2,2")
    assert tail.poll() == [1]
    yield tail
    tail.follower.close()


@pytest.mark.parametrize("restart", [False, True])
def test_half_a_line_waits_for_its_end(tail, restart):
    for piece, expected in ((".5", [1]), ("\n3,3\n", [1, 2.5, 3]), ("", [1, 2.5, 3])):
        if restart:
            tail.restart()
        tail.write(piece)
        assert tail.poll() == expected


@pytest.mark.parametrize("restart", [False, True])
def test_truncation_is_seen_even_if_the_file_has_grown_again(tail, restart):
    tail.path.write_text("t,w\n1,7\n2,8\n3,9\n")
    if restart:
        tail.restart()
    assert tail.poll() == [1, 7, 8, 9]
    assert tail.told


@pytest.mark.parametrize("header", ["t,w\n", ""])
@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("rotate", [shutil.move, shutil.copy])
def test_rotation_loses_and_repeats_nothing(tail, rotate, restart, header):
    tail.write("\n3,3\n4,4")
    rotate(tail.path, tail.path.with_suffix(".csv.1"))
    tail.path.write_text(header + "5,5\n")
    for _ in range(2):
        if restart:
            tail.restart()
        assert tail.poll() == [1, 2, 3, 5]


def test_a_writer_may_go_on_with_the_old_file_until_it_starts_the_new_one(tail):
    old = tail.path.rename(tail.path.with_name("moved"))
    tail.path.touch()
    assert tail.poll() == [1]
    tail.write("\n", old)
    tail.write("t,w\n3,3\n")
    assert tail.poll() == [1, 2, 3]


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("header", ["t,w", "time,w"])
@pytest.mark.parametrize("atomic", [False, True])
def test_a_file_written_anew_with_the_same_rows_counts_them_once(tail, atomic, header, restart):
    tail.write("\n" + "".join(f"{number},{number}\n" for number in range(3, 101)))
    tail.poll()
    for count in (5, 90, 110, 120):
        target = tail.path.with_name("scratch") if atomic else tail.path
        target.write_text(f"{header}\n" + "".join(f"{n},{n}\n" for n in range(1, count + 1)))
        target.rename(tail.path)
        if restart:
            tail.restart()
        assert tail.poll() == list(range(1, max(count, 100) + 1))


def test_a_restart_in_the_middle_of_a_batch_resumes_at_the_row(tail):
    tail.write("\n" + "".join(f"0,{number}\n" for number in range(3, 100_000)))
    (_, columns), before = next(tail.follower.poll())
    tail.values += list(columns["value"][:10])
    tail.cursor = before.after(10)
    tail.restart()
    assert tail.poll() == list(range(1, 100_000))
