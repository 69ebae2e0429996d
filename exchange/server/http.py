"""The HTTP side of the server's port: the web page, guests' tokens, health and metrics."""

import asyncio
import gzip
import hashlib
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple

from prometheus_client import CONTENT_TYPE_LATEST
from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from exchange.protocol.codec import encode
from exchange.protocol.quotas import TokenBucket
from exchange.server.gateway import WATCHERS_TOKEN, Gateway
from exchange.web.asyncapi import asyncapi_document
from exchange.web.files import CONTENT_TYPES, page_files

# A trader's token for someone who has none, or None if such people are not let in.
Guests = Callable[[], Awaitable[str | None]]

# Anyone may ask for the page, and what they have yet to read waits in the server's memory.
_BYTES_PER_SECOND, _BYTES_AT_ONCE = 10e6, 100e6
_JSON = "application/json"
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


class _File(NamedTuple):
    """A file of the web page, ready to send. `kind` is its content type and `tag` its ETag."""

    plain: bytes
    zipped: bytes
    kind: str
    tag: str


async def no_guests() -> None:
    return None


class Site:
    """The handler of every HTTP request that does not open a WebSocket."""

    def __init__(self, gateway: Gateway, guests: Guests, scheme: str) -> None:
        self._gateway = gateway
        self._guests = guests
        self._scheme = scheme
        self._now = asyncio.get_running_loop().time
        self._allowance = TokenBucket(_BYTES_PER_SECOND, _BYTES_AT_ONCE, self._now())
        self._files: dict[str, _File] = {}
        self._document: dict[str, object] = {}
        self._loading = asyncio.Lock()

    async def answer(self, path: str, request: Request) -> Response:
        if path == "/healthz":
            health = self._gateway.link.health()
            status = HTTPStatus.OK if health["ok"] else HTTPStatus.SERVICE_UNAVAILABLE
            return _response(status, encode(health), _JSON)
        if path == "/metrics":
            return _response(HTTPStatus.OK, self._gateway.metrics.text(), CONTENT_TYPE_LATEST)
        if path == "/guest":
            token = WATCHERS_TOKEN if self._gateway.is_public else await self._guests()
            return _response(HTTPStatus.OK, encode({"token": token}), _JSON)
        if self._allowance.take(0, self._now()) < 0:
            return refusal(HTTPStatus.SERVICE_UNAVAILABLE, "The page is in demand; try again")
        if path == "/asyncapi.json":
            response = await self._asyncapi(request)
        elif path in page_files():
            response = await self._file(path, request)
        else:
            return refusal(HTTPStatus.NOT_FOUND, "The exchange and its page are at /")
        self._allowance.take(len(response.body), self._now())
        return response

    async def _asyncapi(self, request: Request) -> Response:
        async with self._loading:
            self._document = self._document or await asyncio.to_thread(asyncapi_document, "")
        server = {"host": _header(request, "Host"), "protocol": self._scheme}
        document = self._document | {"servers": {"exchange": server}}
        return _response(HTTPStatus.OK, encode(document), _JSON)

    async def _file(self, path: str, request: Request) -> Response:
        async with self._loading:
            if path not in self._files:
                self._files[path] = await asyncio.to_thread(_read, page_files()[path])
        file = self._files[path]
        headers = {"ETag": file.tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
        if file.tag in _header(request, "If-None-Match"):
            return _response(HTTPStatus.NOT_MODIFIED, b"", file.kind, headers)
        if "gzip" not in _header(request, "Accept-Encoding"):
            return _response(HTTPStatus.OK, file.plain, file.kind, headers)
        headers["Content-Encoding"] = "gzip"
        return _response(HTTPStatus.OK, file.zipped, file.kind, headers)


def refusal(status: HTTPStatus, reason: str) -> Response:
    return _response(status, f"{reason}\n".encode(), "text/plain; charset=utf-8")


def _header(request: Request, name: str) -> str:
    return ",".join(request.headers.get_all(name))


def _read(path: Path) -> _File:
    data, kind = path.read_bytes(), f"{CONTENT_TYPES[path.suffix]}; charset=utf-8"
    return _File(data, gzip.compress(data, 6), kind, f'W/"{hashlib.sha256(data).hexdigest()[:16]}"')


def _response(
    status: HTTPStatus, body: bytes, kind: str, more: dict[str, str] | None = None
) -> Response:
    headers = {
        "Connection": "close",
        "Content-Type": kind,
        "Content-Length": str(len(body)),
        "Cache-Control": "no-store",
        "Content-Security-Policy": _POLICY,
        "X-Content-Type-Options": "nosniff",
    }
    return Response(status.value, status.phrase, Headers(headers | (more or {})), body)
