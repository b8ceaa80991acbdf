"""Takes observations by POST."""

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response

from streamci.errors import InputError
from streamci.registry import load_spec
from streamci.transport.client import Client
from streamci.transport.delivery import Receipt, deliver
from streamci.transport.keys import StreamKeys
from streamci.transport.wire import encode_chunks
from streamci_daemon import settings
from streamci_daemon.web.bodies import FORMATS, TooLarge, read_body


async def observations(client: Client, request: Request) -> Response:
    """Answer once the server has the rows. A request that is refused stores none."""
    name, key = request.path_params["name"], request.headers.get("idempotency-key")
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type not in FORMATS:
        raise HTTPException(415, f"send the header Content-Type with one of {', '.join(FORMATS)}")
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HTTPException(415, "a Content-Encoding is not supported; send the body as it is")
    if key == "":
        raise InputError("the Idempotency-Key is empty; give each body a key of its own")
    body = await _body(request)
    receipt = await run_in_threadpool(_store, client, name, media_type, body, key)
    if receipt.outcome == "conflict":
        raise HTTPException(422, "this Idempotency-Key was used for another body; use a new one")
    if receipt.outcome == "full":
        raise HTTPException(429, f"the queue of {name} is full; send the same again later")
    return JSONResponse({"accepted": receipt.rows, "decision": receipt.action}, 202)


async def _body(request: Request) -> bytes:
    """Read no more than the limit, and nothing of a body that is declared to be larger."""
    limit, body = settings.HTTP_BODY_BYTES, bytearray()
    too_large = TooLarge(f"a body may have {limit:,} bytes; send fewer rows at a time")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    try:
        async for piece in request.stream():
            body += piece
            if len(body) > limit:
                raise too_large
    except ClientDisconnect:
        raise InputError("the body was cut short; send it again") from None
    return bytes(body)


def _store(client: Client, name: str, media_type: str, body: bytes, key: str | None) -> Receipt:
    fields = load_spec(client.status(name).spec).fields
    chunks = encode_chunks(*read_body(body, media_type, fields))
    backlog = settings.HTTP_BACKLOG_BYTES
    return deliver(client.connection, StreamKeys(name), chunks, body, key, backlog)
