"""Writes the page as one file that needs nothing else."""

import base64
import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from streamci.errors import InputError
from streamci.results import history
from streamci.results.formatting import printable
from streamci.results.interval import Rejection, plain
from streamci.results.layout import Layout
from streamci.results.paths import shortener
from streamci.results.report import Report
from streamci.results.tables import labelled
from streamci.results.trace import Trace
from streamci.spec import Spec
from streamci.views.document import charts, view, worst_first
from streamci.views.verdict import obstacle

STATIC = Path(__file__).with_name("static")
MAX_TRACES = 100

_TEMPLATE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>streamci</title>
<link rel="icon" href="data:image/svg+xml;base64,{icon}">
<style>{style}</style>
</head>
<body>
<header><h1>streamci</h1><span id="updated">{moment}</span></header>
<div id="layout"><main id="view"></main></div>
<noscript>{table}</noscript>
<script type="application/json" id="data">{data}</script>
<script>{script}</script>
</body>
</html>
"""


def check_html_path(path: Path) -> None:
    """Refuse a page that could not be written, before any long work is done."""
    # The ending also keeps `--html *.csv` from writing over the first of the data files.
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--html {path} should end in .html; give the page's name after --html")
    if not path.parent.is_dir():
        raise InputError(f"--html {path}: the folder {path.parent} does not exist; create it")


def save_html(
    path: Path,
    title: str,
    report: Report,
    spec: Spec,
    points: list[history.Point],
    traces: Callable[[Sequence[str]], Mapping[str, Trace]],
    alarm: str | None = None,
    *,
    rejections: Sequence[Rejection] = (),
    files: Sequence[str] = (),
) -> None:
    """Write the view of ``report``, with the ``traces`` of the followed and the worst intervals.

    The page is made to be passed on, so it gives the ``files`` short names, and leaves out the
    present folder and the user's home.
    """
    named = spec.named_targets
    rows = worst_first(labelled(report)[0][2], spec, obstacle(report)[0])
    worst = [row.interval.name for row in rows]
    recorded = {item["name"] for point in points[-1:] for item in point["intervals"]}
    followed = sorted(
        (x for x in worst if x in recorded), key=lambda x: spec.bare_name(x) not in named
    )
    points = history.narrowed(points, followed := followed[: history.TRACKED_INTERVALS])
    names = list(dict.fromkeys([*followed, *worst]))[:MAX_TRACES]
    found = traces(names)
    document = {
        "view": {**view(report, spec, title, (), rejections), "alarm": alarm},
        "charts": [
            (printable(name), charts(name, points, report, spec, found.get(name))) for name in names
        ],
    }
    table, short, folders = (
        Layout(files=files).as_html(report),
        shortener(report, files),
        _own_folders(),
    )
    try:
        parts = _reworded([plain(document), table], lambda text: folders.sub("", short(text)))
        path.write_text(_page(*parts), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another --html") from None


def _own_folders() -> re.Pattern[str]:
    folders = {os.getcwd(), os.path.expanduser("~")} - {"", os.sep}
    longest_first = (re.escape(x + os.sep) for x in sorted(folders, key=len, reverse=True))
    return re.compile(rf"(?<![\w./\\<-])(?:{'|'.join(longest_first) or '(?!)'})")


def _reworded(item: Any, reword: Callable[[str], str]) -> Any:
    if isinstance(item, dict):
        return {key: _reworded(value, reword) for key, value in item.items()}
    if isinstance(item, list):
        return [_reworded(value, reword) for value in item]
    return reword(item) if isinstance(item, str) else item


def _page(document: dict[str, Any], table: str) -> str:
    def read(name: str) -> str:
        return (STATIC / name).read_text(encoding="utf-8")

    scripts = re.findall(r'src="(.*?)"', read("index.html").replace("live.js", "saved.js"))
    style, script = read("style.css"), "\n".join(map(read, scripts))
    return _TEMPLATE.format(
        policy=f"default-src 'none'; img-src data:; style-src {_hash(style)};"
        f" script-src {_hash(script)}; base-uri 'none'",
        icon=base64.b64encode(read("icon.svg").encode()).decode(),
        style=style,
        script=script,
        table=table,
        moment=f"saved {datetime.now().astimezone():%Y-%m-%d %H:%M %z}",
        # Without a <, no label can end the element or open a comment in it.
        data=json.dumps(document, separators=(",", ":")).replace("<", "\\u003c"),
    )


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
