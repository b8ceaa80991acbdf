"""Who may use the page: anyone with the token, or without one, this machine's own browsers."""

import hashlib
import hmac
from urllib.parse import unquote

from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp

from streamci_daemon.web.address import is_loopback

_PROBES = ("/healthz", "/readyz")
_COOKIE = "streamci"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def _digests_in_query(request: Request) -> list[str]:
    """A token is as often pasted as encoded, and then its +, & and % mean themselves."""
    pasted = request.scope["query_string"].decode(errors="replace").partition("token=")[2]
    readings = (pasted, unquote(pasted), unquote(pasted.partition("&")[0]))
    return [_digest(token) for token in (request.query_params.get("token", ""), *readings)]


class Access(BaseHTTPMiddleware):
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        super().__init__(app)
        self._digest = _digest(token) if token else None

    async def dispatch(self, request: Request, call_next: RequestResponseEndpoint) -> Response:
        refusal = None if request.scope["path"] in _PROBES else self._refusal(request)
        response = refusal or await call_next(request)
        response.headers.update(_HEADERS)
        if self._digest and any(map(self._matches, _digests_in_query(request))):
            response.set_cookie(_COOKIE, self._digest, httponly=True, samesite="strict")
        return response

    def _matches(self, digest: str) -> bool:
        return hmac.compare_digest(digest.encode(), str(self._digest).encode())

    def _refusal(self, request: Request) -> Response | None:
        host = request.headers.get("host", "localhost")
        # A browser tells which site makes it post, and would send our cookie for another port.
        origin = request.headers.get("origin")
        if request.method == "POST" and origin is not None and origin.partition("://")[2] != host:
            return JSONResponse({"error": "another site's page may not post here"}, 403)
        if self._digest is None:
            # Another site can point its own name at loopback, and then read the answers.
            name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
            if is_loopback(name):
                return None
            return JSONResponse({"error": "open the page as localhost, or set a token"}, 403)
        bearer = request.headers.get("authorization", "").partition(" ")[2]
        offered = (_digest(bearer), *_digests_in_query(request))
        if any(map(self._matches, (*offered, request.cookies.get(_COOKIE, "")))):
            return None
        error = "send the header Authorization: Bearer TOKEN, or open /?token=TOKEN"
        return JSONResponse({"error": error}, 401, {"WWW-Authenticate": "Bearer"})
