"""With --step, a job that resumes into another file, or writes its file anew, counts once."""

from contextlib import closing

import pytest

from streamci.fields import Field
from streamci.readers.base.options import ReadOptions
from streamci.readers.follow import Cursor, Follower
from streamci_cli.inputs import Inputs

FIELDS = (Field("value", "number"), Field("source", "label", required=False))
OPTIONS = ReadOptions(("x",), step="step")


def lines(start, end):
    return "".join(f"{step},{step}.5\n" for step in range(start, end))


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("start", [0, 400])
def test_a_file_that_is_written_anew_from_a_checkpoint(tmp_path, start, restarts):
    path, found, stored = tmp_path / "out.csv", [], "{}"
    follower = Follower(path, FIELDS, OPTIONS, None, print)
    anew = "step,x\n" + lines(start, 500)
    for text in ("step,x\n" + lines(0, 600), anew, anew + lines(500, 800), anew + lines(500, 900)):
        path.write_text(text)
        if restarts:
            follower.close()
            follower = Follower(path, FIELDS, OPTIONS, Cursor.parse(stored), print)
        for (size, columns), before in follower.poll():
            found, stored = [*found, *columns["value"]], before.after(size)
    with closing(follower):
        assert found == [step + 0.5 for step in range(900)]


def test_the_files_of_one_source_overlap(tmp_path):
    for name, span in (("a", (0, 600)), ("b", (400, 900))):
        (tmp_path / name).write_text("step,x\n" + lines(*span))
    inputs = Inputs([str(tmp_path / name) for name in "ab"], FIELDS, OPTIONS, "job")
    found = [value for _, columns in inputs.rows() for value in columns["value"]]
    assert found == [step + 0.5 for step in range(900)]
