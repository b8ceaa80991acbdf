"""The routes. All of them only read."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from streamci.errors import InputError, StreamciError, UnknownStream
from streamci.registry import load_spec
from streamci.results import history
from streamci.results.formatting import printable, rounded
from streamci.results.interval import Interval, plain
from streamci.results.tables import HEADERS
from streamci.stopping import target_edges
from streamci.transport.client import Client
from streamci.views.overview import Overview, course, overviews
from streamci_daemon.daemon import Daemon
from streamci_daemon.web.access import Access
from streamci_daemon.web.metrics import exposition

_PAGE_ROWS = 8
_CHART_POINTS = 300
_QUERY_SECONDS = 10


class _AsciiJSON(JSONResponse):
    """Strict JSON with escapes, since text from a queue need not be valid Unicode."""

    def render(self, content: Any) -> bytes:
        return json.dumps(plain(content), allow_nan=False).encode()


def create_app(client: Client, daemon: Daemon, token: str | None) -> Starlette:
    def streams(request: Request) -> Response:
        return _AsciiJSON([item.summary() for item in overviews(client)])

    def report(request: Request) -> Response:
        found = client.query(request.path_params["name"], timeout=_QUERY_SECONDS)
        return _AsciiJSON(found.to_dict())

    def points(request: Request) -> Response:
        (item,) = overviews(client, [request.path_params["name"]])
        document = {"stream": item.status.name, "stale": not item.served}
        return _AsciiJSON({**document, "points": course(client, item.report)})

    def cards(request: Request) -> Response:
        return _AsciiJSON({"headers": HEADERS, "cards": [_card(i) for i in overviews(client)]})

    def chart(request: Request) -> Response:
        (item,) = overviews(client, [request.path_params["name"]])
        return _AsciiJSON(_chart(client, item, request.query_params.get("interval")))

    def metrics(request: Request) -> Response:
        return Response(exposition(client), media_type=CONTENT_TYPE_LATEST)

    async def healthz(request: Request) -> Response:
        return _probe(daemon.healthy, "a thread of the daemon has died")

    async def readyz(request: Request) -> Response:
        return _probe(daemon.ready, "the server is away or refuses the daemon; see its log")

    return Starlette(
        routes=[
            Route("/api/streams", streams),
            Route("/api/streams/{name:path}", report),
            Route("/api/history/{name:path}", points),
            Route("/page/cards", cards),
            Route("/page/chart/{name:path}", chart),
            Route("/metrics", metrics),
            Route("/healthz", healthz),
            Route("/readyz", readyz),
            Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
        ],
        middleware=[Middleware(Access, token=token)],
        exception_handlers={StreamciError: _error},
    )


def _probe(passed: bool, problem: str) -> Response:
    return PlainTextResponse("ok\n" if passed else f"{problem}\n", 200 if passed else 503)


def _error(request: Request, error: Exception) -> Response:
    code = (
        404 if isinstance(error, UnknownStream) else 400 if isinstance(error, InputError) else 503
    )
    return _AsciiJSON({"error": str(error)}, code)


def _card(item: Overview) -> dict[str, Any]:
    blocks = [asdict(block) for block in item.blocks(_PAGE_ROWS)]
    return {**item.summary(), "blocks": blocks, "pace": item.pace()}


def _chart(client: Client, item: Overview, wanted: str | None) -> dict[str, Any]:
    report = item.report
    names = [interval.name for interval in (*history.tracked(report, 1), *report.intervals)] or [""]
    name = next((name for name in names if printable(name) == wanted), names[0])
    rows = history.band(history.thinned(course(client, report), _CHART_POINTS), name)
    if not rows:
        return {"rows": []}
    edges = target_edges(load_spec(item.status.spec).target(name), rows[-1][1])
    bottom, top = history.value_range(rows, edges)
    decision = report.decision
    return {
        "name": printable(name),
        "rows": rows,
        "range": [bottom, top],
        "labels": rounded(Interval(name, bottom / 2 + top / 2, bottom, top, 0.5, "")),
        "target": edges,
        "final": {"n": decision.n, "action": decision.action}
        if decision and decision.final
        else None,
    }
