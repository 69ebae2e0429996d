"""Opens a WebSocket to an exchange and signs in, with a guest's token if need be."""

import asyncio
import http.client
import json
import logging
import ssl
import urllib.request
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import TypeVar
from urllib.parse import urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidMessage, WebSocketException

from exchange.protocol.codec import decode_message, encode
from exchange.protocol.messages import Account, Error, Message, Refused, Snapshot, Welcome
from exchange.protocol.requests import Hello

_SIGN_IN_SECONDS, _PING_SECONDS, _CLOSE_SECONDS = 30, 10, 2
_MAX_MESSAGE_BYTES = 256 * 2**20
LOOPBACK = ("127.0.0.1", "localhost", "::1")

# The library's own log has every frame at its debug level, and so the token.
_library_log = logging.Logger("wepex.websockets", logging.CRITICAL)

# Another gateway, or the same one later, may not refuse. The hello of a connection that was given
# up on can come late, and replace the next.
RETRY_CODES = ("rate_limited", "too_many_connections", "replaced", "shutting_down", "unavailable")

Greeting = tuple[Welcome, Snapshot, Account]
M = TypeVar("M", bound=Message)


def addresses(url: str | Sequence[str]) -> list[str]:
    """The addresses of one exchange. Commas separate them in a string."""
    urls = [x.strip() for x in (url.split(",") if isinstance(url, str) else url) if x.strip()]
    if not urls:
        raise ConnectionError("the exchange's URL is empty")
    return urls


@asynccontextmanager
async def signed_in(
    urls: Sequence[str], hello: Hello
) -> AsyncIterator[tuple[str, ClientConnection, Greeting]]:
    """Sign in at the first address that accepts. Raises ConnectionError, or Refused."""
    failures: dict[str, Exception] = {}
    for url in urls:
        if "?" in url or "@" in url or hello.token in url.split("/"):
            raise ConnectionError("the exchange's URL takes no token, password or query")
    async with AsyncExitStack() as exits:
        for url in urls:
            try:
                socket, greeting = await exits.enter_async_context(_signed_in(url, hello))
                break
            except (ConnectionError, Refused) as error:
                if isinstance(error, Refused) and error.code not in RETRY_CODES:
                    raise
                failures[url] = error
        else:
            raise _combined_failure(failures)
        yield url, socket, greeting


def _combined_failure(failures: dict[str, Exception]) -> Exception:
    if len(failures) == 1:
        return next(iter(failures.values()))
    named = (
        _sign_in_failure(url, x) if isinstance(x, Refused) else x for url, x in failures.items()
    )
    return ConnectionError("; ".join(map(str, named)))


@asynccontextmanager
async def _signed_in(url: str, hello: Hello) -> AsyncIterator[tuple[ClientConnection, Greeting]]:
    async with AsyncExitStack() as exits:
        try:
            # websockets would send even loopback traffic to the environment's proxy.
            is_local = urlsplit(url).hostname in LOOPBACK
            opening = connect(
                url,
                proxy=None if is_local else True,
                compression=None,
                max_size=_MAX_MESSAGE_BYTES,
                ping_interval=_PING_SECONDS,
                close_timeout=_CLOSE_SECONDS,
                logger=_library_log,
            )
            socket = await exits.enter_async_context(opening)
            async with asyncio.timeout(_SIGN_IN_SECONDS):
                await socket.send(encode(hello), text=True)
                welcome, snapshot = await _expect(socket, Welcome), await _expect(socket, Snapshot)
                greeting = welcome, snapshot, await _expect(socket, Account)
        except (OSError, ValueError, WebSocketException) as error:
            raise _sign_in_failure(url, error) from error
        yield socket, greeting


def _sign_in_failure(url: str, error: object) -> ConnectionError:
    advice = ""
    if isinstance(error, ssl.SSLCertVerificationError):
        error, advice = error.verify_message, "; SSL_CERT_FILE can name a certificate to trust"
    elif isinstance(error, ssl.SSLError | ConnectionResetError | InvalidMessage):
        advice = f"; it may want {'ws' if url.startswith('wss') else 'wss'}://"
    return ConnectionError(f"cannot sign in at {url}: {str(error) or 'no answer'}{advice}")


async def _expect(socket: ClientConnection, wanted: type[M]) -> M:
    while True:
        message = decode_message(await socket.recv(decode=False))
        if isinstance(message, wanted):
            return message
        if isinstance(message, Error):
            raise Refused(message.code, message.field, message.message)


def guest_token(urls: Sequence[str]) -> str:
    """An observer's token from a public server, or a new trader's from a demo."""
    failures: dict[str, Exception] = {}
    for url in urls:
        try:
            return _fetch_guest_token(url)
        except (ConnectionError, Refused) as error:
            failures[url] = error
    raise _combined_failure(failures)


def _fetch_guest_token(url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("ws", "wss"):
            raise ValueError("an exchange's URL starts with ws:// or wss://")
        proxies = urllib.request.ProxyHandler({} if parts.hostname in LOOPBACK else None)
        page = f"{parts.scheme.replace('ws', 'http')}://{parts.netloc}{parts.path.rstrip('/')}"
        opener = urllib.request.build_opener(proxies)
        with opener.open(f"{page}/guest", timeout=_SIGN_IN_SECONDS) as answer:
            token = json.load(answer)["token"]
    except (OSError, ValueError, LookupError, TypeError, http.client.HTTPException) as error:
        raise _sign_in_failure(url, getattr(error, "reason", error)) from error
    if not token:
        raise Refused("unauthorized", None, "this exchange admits no guests; set WEPEX_TOKEN")
    return str(token)
