"""Takes observations by POST, within a budget of memory."""

import asyncio
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response

from streamci.errors import InputError
from streamci.fields import FINISHED
from streamci.registry import load_spec
from streamci.results.report import Report
from streamci.transport.client import Client
from streamci.transport.delivery import Receipt, deliver
from streamci.transport.keys import StreamKeys
from streamci.transport.wire import encode_chunks
from streamci_daemon import settings
from streamci_daemon.web.bodies import FORMATS, TooLarge, read_body
from streamci_daemon.web.turns import Turns

_PART_BYTES = 64 << 10
"""A body is read in parts of this size, and one that ends within its first part is small."""


class Ingest:
    """Small bodies have turns of their own, so that they never wait behind large ones."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._uploads = Turns(settings.HTTP_UPLOAD_BYTES // settings.HTTP_BODY_BYTES)
        # While it is parsed, a body takes up to 40 times its size. Python runs one thread at a
        # time, so a second large one would add memory and no speed.
        self._large = Turns(1)
        self._small = Turns(4)

    async def post(self, request: Request) -> Response:
        """Answer once the server has the rows. A request that is refused stores none."""
        name, key = request.path_params["name"], request.headers.get("idempotency-key")
        form = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        if form not in FORMATS:
            forms = ", ".join(FORMATS)
            raise HTTPException(415, f"send the header Content-Type with one of {forms}")
        if request.headers.get("content-encoding", "identity").lower() != "identity":
            raise HTTPException(415, "a Content-Encoding is not supported; send the body as it is")
        if key == "":
            raise InputError("the Idempotency-Key is empty; give each body a key of its own")
        _check_size(int(request.headers.get("content-length", 0)))
        if (finish := request.query_params.get("finish", "false")) not in ("true", "false"):
            raise InputError(f"finish should be true or false, not {finish!r:.40}")
        pieces, body = request.stream(), bytearray()
        store = partial(self._store, name, form, body, key, finish == "true")
        try:
            if await _read_part(pieces, body):
                async with self._uploads.take():
                    while await _read_part(pieces, body):
                        pass
                    answer = await self._large.run(store)
            else:
                answer = await self._small.run(store)
        finally:
            # An error's traceback would keep the body until the next garbage collection.
            body.clear()
        return JSONResponse(answer, 202)

    def _store(
        self, name: str, form: str, received: bytearray, key: str | None, finish: bool
    ) -> dict[str, Any]:
        body, status = bytes(received), self._client.status(name)
        spec = load_spec(status.spec)
        fields = spec.input_fields
        chunks = encode_chunks(*read_body(body, form, fields)) if body or not finish else []
        if finish:
            chunks += [(0, chunk) for _, chunk in encode_chunks(1, {FINISHED: [1]})]
        if not chunks and key is None:
            # A poll writes nothing, so that even a server without memory answers it.
            decision = status.report and status.report.decision
            receipt = Receipt("ok", 0, decision.action if decision else None)
        else:
            connection, backlog = self._client.connection, settings.HTTP_BACKLOG_BYTES
            receipt = deliver(connection, StreamKeys(name), chunks, body, key, backlog)
        if receipt.outcome == "conflict":
            raise HTTPException(
                422, "this Idempotency-Key was used for another body; use a new one"
            )
        if receipt.outcome == "full":
            raise HTTPException(429, f"the queue of {name} is full; send the same again later")
        answer = {"accepted": receipt.rows, "decision": receipt.action}
        return answer | _verdict(status.report, receipt) if spec.require else answer


def _verdict(report: Report | None, receipt: Receipt) -> dict[str, Any]:
    """Return the keys of a stream with claims, from a report that was read before the delivery.

    A stop that came in between waits for the next answer, so that it never lacks its verdict.
    """
    if receipt.action != "stop":
        return {"verdict": None, "doubt": None}
    if not (report and report.decision and report.decision.verdict):
        return {"decision": "continue", "verdict": None, "doubt": None}
    return {"verdict": report.decision.verdict, "doubt": report.doubt}


async def _read_part(pieces: AsyncIterator[bytes], body: bytearray) -> bool:
    """Add the next part to ``body``, and return whether more may follow.

    The time-out is for a whole part, so that it also ends an upload that only trickles.
    """
    end, seconds = len(body) + _PART_BYTES, settings.HTTP_READ_SECONDS
    try:
        async with asyncio.timeout(seconds):
            async for piece in pieces:
                body += piece
                _check_size(len(body))
                if len(body) > end:
                    return True
    except TimeoutError:
        error = f"the body stalled for {seconds:g} s; send it again, once all of it is ready"
        raise HTTPException(408, error, {"Connection": "close"}) from None
    except ClientDisconnect:
        raise InputError("the body was cut short; send it again") from None
    return False


def _check_size(size: int) -> None:
    if size > (limit := settings.HTTP_BODY_BYTES):
        raise TooLarge(f"a body may have {limit:,} bytes; send fewer rows at a time")
