"""The routes. All but that for observations only read."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.staticfiles import StaticFiles

from streamci.errors import InputError, StreamciError, UnknownStream
from streamci.results.answer import decision_style, headline
from streamci.results.formatting import printable
from streamci.results.interval import plain
from streamci.transport.client import Client
from streamci.views import document
from streamci.views.html import STATIC
from streamci.views.overview import Overview, overviews
from streamci.views.verdict import count_not_ok
from streamci_daemon.daemon import Daemon
from streamci_daemon.web.access import Access
from streamci_daemon.web.bodies import TooLarge
from streamci_daemon.web.ingest import Ingest
from streamci_daemon.web.metrics import Metrics
from streamci_daemon.web.refusals import refusal
from streamci_daemon.web.turns import Turns

_TRACE_SECONDS = 3
_QUERY_SECONDS = 10
_READERS = 8
"""Requests that read from the server at once. Each may hold a large report."""
_CODES = {UnknownStream: 404, TooLarge: 413, InputError: 400}


class _AsciiJSON(JSONResponse):
    """Strict JSON with escapes, since text from a queue need not be valid Unicode."""

    def render(self, content: Any) -> bytes:
        return json.dumps(plain(content), allow_nan=False).encode()


def create_app(client: Client, daemon: Daemon, token: str | None, ingest: bool) -> Starlette:
    readers, way_in, scrapes = Turns(_READERS), Ingest(client), Metrics(client)
    files = StaticFiles(directory=STATIC, html=True)

    def reading(path: str, read: Callable[[Request], Response]) -> Route:
        return Route(path, partial(readers.run, read))

    def streams(request: Request) -> Response:
        return _AsciiJSON([item.summary() for item in overviews(client)])

    def report(request: Request) -> Response:
        found = client.query(request.path_params["name"], timeout=_QUERY_SECONDS)
        return _AsciiJSON(found.to_dict())

    def overview(request: Request) -> Overview:
        return overviews(client, [request.path_params["name"]])[0]

    def points(request: Request) -> Response:
        item = overview(request)
        head = {"stream": item.status.name, "stale": not item.served}
        return _AsciiJSON({**head, "points": item.course(client)})

    def cards(request: Request) -> Response:
        return _AsciiJSON({"cards": [_card(item) for item in overviews(client)]})

    def view(request: Request) -> Response:
        item = overview(request)
        rejections = client.rejections(item.status.name) if item.report.rejected else ()
        shown = document.view(item.report, item.spec, item.status.name, item.pace(), rejections)
        return _AsciiJSON({**shown, "alarm": item.alarm})

    def chart(request: Request) -> Response:
        item, wanted = overview(request), request.query_params.get("interval")
        names = (interval.name for interval in item.report.intervals)
        name = next((name for name in names if printable(name) == wanted), "")
        trace = client.traces(item.status.name, [name], _TRACE_SECONDS).get(name)
        return _AsciiJSON(document.charts(name, item.course(client), item.report, item.spec, trace))

    async def post(request: Request) -> Response:
        if not ingest:
            raise HTTPException(403, "this daemon takes no observations; start it with --ingest")
        return await way_in.post(request)

    async def metrics(request: Request) -> Response:
        return Response(await scrapes.scrape(), media_type=CONTENT_TYPE_LATEST)

    async def healthz(request: Request) -> Response:
        return _probe(daemon.healthy, "a thread of the daemon has died")

    async def readyz(request: Request) -> Response:
        return _probe(daemon.ready, "the server is away or refuses the daemon; see its log")

    app = Starlette(
        routes=[
            reading("/api/streams", streams),
            reading("/api/streams/{name:path}", report),
            reading("/api/history/{name:path}", points),
            Route("/api/observations/{name:path}", post, methods=["POST"]),
            reading("/page/cards", cards),
            reading("/page/view/{name:path}", view),
            reading("/page/chart/{name:path}", chart),
            Route("/metrics", metrics),
            Route("/healthz", healthz),
            Route("/readyz", readyz),
            Route("/", files, methods=["GET"]),
            Route("/{file}", files, methods=["GET"]),
        ],
        middleware=[Middleware(Access, token=token)],
        exception_handlers={StreamciError: _error, HTTPException: _error},
    )
    # A redirect would name the daemon's own address, which is wrong behind a proxy.
    app.router.redirect_slashes = False
    return app


def _probe(passed: bool, problem: str) -> Response:
    return PlainTextResponse("ok\n" if passed else f"{problem}\n", 200 if passed else 503)


def _error(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        code, text, headers = error.status_code, error.detail, error.headers
    else:
        code = next((code for kind, code in _CODES.items() if isinstance(error, kind)), 503)
        text, headers = str(error), None
    retry = {"Retry-After": "1"} if code in (429, 503) else None
    return refusal(request, code, text, retry or headers)


def _card(item: Overview) -> dict[str, Any]:
    text, style = headline(item.report), decision_style(item.report)
    doubtful = count_not_ok(item.report)
    # These two tell the page that what it has fetched is out of date, though the count is the same.
    marks = {
        "incarnation": item.status.incarnation,
        "changes": len(item.report.details.get("changes", ())),
    }
    return {**item.summary(), "headline": text, "style": style, "doubtful": doubtful, **marks}
