"""A kind that another package adds, written against the first release."""

import subprocess
import sys

import pytest

from streamci.errors import InputError
from studies.rigs.processes import Serve, environment, streamci, streamci_json

KIND = """
from streamci import Accumulator, Interval, Snapshot
from streamci.fields import Field
from streamci.spec import Spec, Target, option
from streamci.stopping import judge, next_look


class ShareSpec(Spec):
    kind = "share"
    purpose = "the share above a threshold"
    accumulator = "share:Share"
    fields = (Field("value", "number"),)

    threshold: float = option(0.0, "Values above this are successes.")


class Share(Accumulator[ShareSpec]):
    spec_class = ShareSpec

    def _start(self):
        self._hits = 0

    def _absorb(self, batch):
        self._hits += int((batch.numbers("value") > self.spec.threshold).sum())

    def _intervals(self, level):
        share, width = self._hits / max(1, self._n), 1 / max(1, self._n) ** 0.5
        return [Interval("share", share, share - width, share + width, level, "bound")]

    def _next_look(self):
        return next_look(self._n, first=50)

    def _look(self):
        return judge(self.spec, self._n, self._intervals(self.spec.level))

    def _state(self):
        return Snapshot({"hits": self._hits})

    def _load(self, state):
        self._hits = int(state.meta["hits"])
"""


@pytest.fixture
def installed(tmp_path):
    """The environment in which the package is installed, with a second kind that is broken."""
    (tmp_path / "share.py").write_text(KIND)
    (folder := tmp_path / "share-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: share\nVersion: 1\n")
    points = "[streamci.kinds]\nshare = share:ShareSpec\nbroken = absent:Spec\n"
    (folder / "entry_points.txt").write_text(points)
    return {"PYTHONPATH": f"{tmp_path}:{environment().get('PYTHONPATH', '')}"}


def test_a_kind_in_a_script_restores_its_own_snapshot():
    use = "s = Share(); s.update_many([1, -1, 1]); print(Share.restore(s.snapshot().to_bytes()).n)"
    assert subprocess.check_output([sys.executable, "-c", KIND + use], text=True) == "3\n"


def share_kind(*lines):
    """Return the class Share, with more lines in its spec and the default look."""
    source = KIND.replace("    threshold:", "".join(f"    {x}\n" for x in lines) + "    threshold:")
    exec(source.replace("def _look", "def _unused"), found := {"__name__": __name__})
    return found["Share"]


def test_a_kind_may_set_its_own_target():
    share = share_kind("def target(self, name): return Target(0.5)")(half_width=0.001)
    share.update_many([1, -1] * 50)
    assert share.decision.action == "stop"


def test_anytime_is_refused_unless_the_kind_takes_it():
    with pytest.raises(InputError, match="the share kind has no anytime intervals"):
        share_kind()(anytime=True)


def test_a_kind_that_takes_anytime_reports_and_stops_on_wider_intervals():
    kind = share_kind("takes_anytime = True")
    plain, watched = (kind(half_width=0.05, anytime=on, anytime_n=1000) for on in (False, True))
    assert watched.report()["share"].status == "insufficient"
    for share in (plain, watched):
        share.update_many([1, -1] * 500)
    ratio = watched.report()["share"].half_width / plain.report()["share"].half_width
    assert ratio == pytest.approx(1.55, abs=0.01)
    assert plain.decision.n < 450 and 900 < watched.decision.n <= 1000


def test_a_kind_keeps_its_own_option_called_anytime():
    share = share_kind('anytime: bool = option(False, "My own.")')(anytime=True)
    share.update_many([1, -1] * 50)
    assert share.spec.anytime and share.report()["share"].half_width == pytest.approx(0.1)


@pytest.mark.long
def test_the_command_line_and_the_daemon_serve_it(installed, server, client):
    env = installed | {"STREAMCI_URL": server.url}
    streamci("create", "s", "--kind", "share", "--threshold", 2, "--half-width", 0.2, env=env)
    for count in (100, 200):
        with Serve(env=env):
            client.send_many("s", [1.0, 2.0, 2.0, 3.0] * 25)
            report = client.query("s")
        assert (report.n, report["share"].estimate, report.decision.n) == (count, 0.25, 50)
    local = streamci_json("analyze", "-", "--kind", "share", input="1\n-1\n", env=env)
    assert local["intervals"][0]["estimate"] == 0.5
    assert "absent" in streamci("create", "t", "--kind", "broken", code=2, env=env).stderr


@pytest.mark.long
def test_the_help_shows_the_options_of_one_kind(installed):
    default, share = (
        streamci("analyze", *words, "--help", env=installed).stdout
        for words in (["--kind", "series"], ["--kind", "share"])
    )
    assert "--batch-fraction" in default and "--batch-fraction" not in share
    assert "--threshold" in share and "--threshold" not in default
    assert "--half-width" in default and "--half-width" in share
