"""The commands and code in the README and the docs run, and print what the pages say."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest

from streamci.registry import all_kinds
from streamci.spec import Spec
from studies.rigs import ROOT
from studies.rigs.processes import Serve, Server, daemon_threads, environment
from studies.rigs.web import page_of

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "deploy/README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(
    r'^(<!-- printed -->\n)?```(\w+)(?: title="?([^\s"]+)"?)?\n(.*?)^```', re.M | re.S
)


def name_of(page):
    """Return an id that is unique across folders, such as ``guide-series.md``."""
    return "-".join(page.relative_to(ROOT).parts).removeprefix("docs-")


every_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def run(*command, cwd, **variables):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = environment({"PATH": path, **variables})
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=170)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def shows(output, text):
    """Return whether the output holds the text, in which ``...`` stands for a part of one line."""
    parts = [
        r"\s+".join(map(re.escape, re.split(r"\s+", part))) for part in text.strip().split("...")
    ]
    return re.search(".*".join(parts), output) is not None


def commands_of(page):
    """Return the blocks of a page that are run. One with a title is only saved."""
    blocks = BLOCK.findall(page.read_text())
    return [
        body for _, language, title, body in blocks if language in {"sh", "python"} and not title
    ]


def test_a_printed_block_may_differ_from_the_output_only_in_spacing_and_at_its_dots():
    output = "Pass (52 runs): it is below 1.03.\nname   status\nratio  ok\n"
    assert shows(output, "Pass (... runs): it is\nbelow 1.03.\nname status\n")
    assert not shows(output, "Pass (... runs): it is below 1.02.")
    assert not shows(output, "Pass ... ok")


@pytest.mark.parametrize(
    "page", [DOCS / "tutorial.md", *sorted(DOCS.glob("how-to/*"))], ids=name_of
)
def test_a_walk_through_has_commands_that_are_run_and_output_that_is_checked(page):
    assert any(re.search(r"^streamci \w", body, re.M) for body in commands_of(page))
    assert any(marked for marked, *_ in BLOCK.findall(page.read_text()))


@pytest.mark.parametrize("page", [page for page in PAGES if commands_of(page)], ids=name_of)
@pytest.mark.long
def test_the_examples_run(page, tmp_path, monkeypatch):
    """A block with a title is a file. One that starts ``serve`` is the page's daemon."""
    code, printed, serve = {"sh": "", "python": ""}, [], None
    for marked, language, title, body in BLOCK.findall(page.read_text()):
        if title:
            (tmp_path / title).write_text(body)
        elif marked:
            printed.append(body)
        elif body.startswith("streamci serve"):
            serve = shlex.split(body.replace("8080", "0"), comments=True)[2:]
        elif body.startswith("make "):
            # These would run the tests again, or the demo that has a test of its own.
            assert "streamci demo" in run("sh", "-ec", body.replace("make", "make -n"), cwd=ROOT)
        elif language in code:
            code[language] += body
    for tool in ("redis-cli", "curl"):
        if tool in code["sh"] and not shutil.which(tool):
            pytest.skip(f"needs {tool}")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:
        is_embedded = serve is not None and "$STREAMCI_URL" not in code["sh"]
        variables = {} if is_embedded else {"STREAMCI_URL": stack.enter_context(Server()).url}
        if serve is None:
            stack.enter_context(daemon_threads(variables["STREAMCI_URL"]))
        else:
            daemon = stack.enter_context(Serve(*serve, env=variables))
            if "curl" in code["sh"]:
                # With -f, an answer that is an error fails the test.
                code["sh"] = code["sh"].replace(
                    "curl -sS localhost:8080/", f"curl -fsS {page_of(daemon)}"
                )
        output = run("bash", "-ec", code["sh"], cwd=tmp_path, **variables)
        output += run(sys.executable, "-c", code["python"], cwd=tmp_path, **variables)
    assert output
    for text in printed:
        assert shows(output, text), f"the page has\n{text}\nbut the output is\n{output}"


def test_the_upgrade_page_gives_the_options_that_restore_every_former_default():
    text = (ROOT / "docs/upgrading.md").read_text()
    listed = re.findall(r"^\| `([\w-]+)` \|.*\| `(--[^`]*)` \|$", text, re.M)

    def restoring(spec, name, value):
        flag = spec.flag(name)
        if isinstance(value, bool):
            return flag if value else f"--no-{flag[2:]}"
        return f"{flag} {value}"

    assert sorted(listed) == sorted(
        (kind, restoring(spec, *former))
        for kind, spec in all_kinds().items()
        for former in spec.former_defaults.items() - Spec.former_defaults.items()
    )
    for former in Spec.former_defaults.items():
        assert re.search(rf"^\| all \|.*\| `{restoring(Spec, *former)}` \|$", text, re.M)


def anchors_of(page):
    """Return the anchors that a page has on GitHub, and so on the site."""
    text = BLOCK.sub("", page.read_text())
    headings = re.findall(r"^#+ (.*)", text, re.M)
    slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return slugs + re.findall(r'<a id="([^"]+)"', text)


@every_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text()))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors_of(path), f"{target}#{anchor}"
        # The site's build does not notice a link to a file beside docs/, such as an example.
        assert DOCS in path.parents or DOCS not in page.parents, f"{target} is not on the site"


@every_page
def test_the_site_can_read_every_fence(page):
    """Without a warning, it shows a block as prose if the title has no quotes."""
    for fence in re.findall(r"^```.*", page.read_text(), re.M):
        assert re.fullmatch(r'```(\w+( title="\S+")?)?', fence)


def test_the_navigation_has_every_page_once():
    def pages(entry):
        if isinstance(entry, str):
            return [DOCS / entry]
        inner = entry.values() if isinstance(entry, dict) else entry
        return [page for each in inner for page in pages(each)]

    navigation = tomllib.loads((ROOT / "zensical.toml").read_text())["project"]["nav"]
    assert sorted(pages(navigation)) == sorted(DOCS.rglob("*.md"))
