"""Answers a request that cannot be served: with JSON to a program, and with a page to a person."""

import json
from collections.abc import Mapping
from html import escape

from starlette.requests import Request
from starlette.responses import Response

_PAGE = """<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>streamci</title>
<h1>streamci</h1>
{body}
"""
_SIGN_IN = """<p>This page needs the token with which its daemon was started.</p>
<form><label>Token <input name="token" type="password" autofocus></label>
<button>Open</button></form>"""


def refusal(
    request: Request, code: int, text: str, headers: Mapping[str, str] | None = None
) -> Response:
    if request.method == "GET" and "text/html" in request.headers.get("accept", ""):
        body = _SIGN_IN if code == 401 else f"<p>This cannot be shown: {escape(text)}.</p>"
        return Response(
            _PAGE.format(body=body).encode(errors="replace"), code, headers, "text/html"
        )
    return Response(json.dumps({"error": text}), code, headers, "application/json")
