"""Who may use the page: anyone with the token, or without one, this machine's own browsers."""

import hashlib
import hmac
import re
from urllib.parse import unquote

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streamci_daemon.web.address import is_loopback
from streamci_daemon.web.refusals import refusal

PROBES = ("/healthz", "/readyz")
_COOKIE = "streamci"
_DAEMONS = 16
"""A browser has one cookie for all the ports of a host, so it lists the tokens of so many."""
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


def _digests_in_cookie(request: Request) -> list[str]:
    return re.findall(r"[0-9a-f]{64}", request.cookies.get(_COOKIE, ""))


def _forwarded(request: Request, name: str) -> str:
    """Return the ``host`` or ``proto`` that the proxy nearest to the browser reports, if any."""
    standard = request.headers.get("forwarded", "").partition(",")[0]
    found = re.search(rf'(?:^|;)\s*{name}="?([^";]*)', standard, re.IGNORECASE)
    usual = request.headers.get(f"x-forwarded-{name}", found[1] if found else "")
    return usual.partition(",")[0].strip().lower()


def _is_from_another_site(request: Request, host: str) -> bool:
    """A browser names the page that makes it post, and would send our cookie for another port."""
    if (origin := request.headers.get("origin")) is None:
        return False
    scheme, _, site = origin.partition("://")
    if site == host:
        return False
    # A proxy may have rewritten Host. Another site's page can set neither of these headers: a
    # browser would first ask for our consent. Without TLS they prove nothing, since that site
    # could point its own name at the proxy.
    is_own = request.headers.get("sec-fetch-site") == "same-origin"
    return not (scheme == "https" and (is_own or site == _forwarded(request, "host")))


class Access:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app = app
        self._digest = _digest(token) if token else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, added = Request(scope), dict(_HEADERS)
        if self._digest and any(map(self._matches, _digests_in_query(request))):
            secure = "; Secure" if _forwarded(request, "proto") == "https" else ""
            others = [item for item in _digests_in_cookie(request) if item != self._digest]
            value = ".".join([self._digest, *others][:_DAEMONS])
            # Lax lets another site's link in. Only a post changes anything, and that is checked.
            added["Set-Cookie"] = f"{_COOKIE}={value}; HttpOnly; Path=/; SameSite=lax{secure}"

        async def answer(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(added)
            await send(message)

        refused = None if scope["path"] in PROBES else self._refusal(request)
        await (refused or self._app)(scope, receive, answer)

    def _matches(self, digest: str) -> bool:
        return hmac.compare_digest(digest.encode(), str(self._digest).encode())

    def _refusal(self, request: Request) -> Response | None:
        host = request.headers.get("host", "localhost")
        if request.method == "POST" and _is_from_another_site(request, host):
            error = "another site's page may not post here; a TLS proxy must send X-Forwarded-Host"
            return refusal(request, 403, error)
        if self._digest is None:
            # Another site can point its own name at loopback, and then read the answers.
            name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
            if is_loopback(name):
                return None
            return refusal(request, 403, "open the page as localhost, or set a token")
        bearer = request.headers.get("authorization", "").partition(" ")[2]
        offered = (_digest(bearer), *_digests_in_query(request))
        if any(map(self._matches, (*offered, *_digests_in_cookie(request)))):
            return None
        error = "send the header Authorization: Bearer TOKEN, or open /?token=TOKEN"
        return refusal(request, 401, error, {"WWW-Authenticate": "Bearer"})
