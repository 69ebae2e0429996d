"""A connection to NATS, which signs in as the environment says and waits out elections."""

import asyncio
import logging
import os
import ssl
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from nats import errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js.errors import APIError, NoStreamResponseError

from exchange.cluster.address import NatsAddress
from exchange.journal.records import Interrupted, JournalError

_SECRETS = {"user": "NATS_USER", "password": "NATS_PASSWORD", "token": "NATS_TOKEN"}
log = logging.getLogger("wepex.server")
# JetStream takes up to 9 seconds to replace a leader, and longer if the first vote is split.
PATIENCE_SECONDS = 30.0
RETRY_SECONDS = 0.2
_ANSWER_SECONDS, _SILENCE_SECONDS, _CLOSE_SECONDS = 10, 2.0, 2
# NATS counts headers against its maximum message size, and a large message holds up those behind.
_HEADER_BYTES, _MOST_BYTES = 512, 2**19
# JetStream's codes for: no leader just now, and too few nodes are up.
_TRANSIENT_CODES = 10008, 10005, 10023, 10118
T = TypeVar("T")


def connect_options(address: NatsAddress) -> dict[str, Any]:
    options: dict[str, Any] = {key: os.environ.get(name) or None for key, name in _SECRETS.items()}
    if (options["user"] is None) != (options["password"] is None):
        raise JournalError("NATS_USER and NATS_PASSWORD go together")
    options["user_credentials"] = path = _file("NATS_CREDS")
    if path and not all(x in Path(path).read_bytes() for x in (b"USER JWT", b"NKEY SEED")):
        raise JournalError("NATS_CREDS: needs a .creds file, with a user's JWT and seed")
    authority, certificate, key = map(_file, ("NATS_CA", "NATS_CERT", "NATS_KEY"))
    if key and not certificate:
        raise JournalError("NATS_KEY needs NATS_CERT")
    if authority or certificate or any(x.startswith("tls") for x in address.servers):
        name = "NATS_CA"
        try:
            options["tls"] = context = ssl.create_default_context(cafile=authority)
            if certificate:
                name = "NATS_CERT"
                context.load_cert_chain(certificate, key, password="")
        except ssl.SSLError as error:
            wanted = "a PEM certificate" + " and its own unencrypted key" * (name == "NATS_CERT")
            raise JournalError(f"{name}: needs {wanted} ({error.reason or error})") from None
    return options


def _file(name: str) -> str | None:
    if (path := os.environ.get(name)) and not Path(path).is_file():
        # It might be the secret itself, so it is not shown.
        raise JournalError(f"{name}: names no file")
    return path or None


# The way in which nats-py starts TLS makes asyncio say this at the end of each connection.
logging.getLogger("asyncio").addFilter(lambda x: "eof_received() has no effect" not in str(x.msg))


class NotYet(Exception):
    """The signal that an attempt should be made again."""


class NatsConnection:
    """A connection to NATS, which tries requests again while the cluster recovers."""

    def __init__(self, address: NatsAddress) -> None:
        self.address = address
        self.client = Client()
        self.jetstream = self.client.jetstream(timeout=_ANSWER_SECONDS)
        self._now = asyncio.get_running_loop().time
        self._last_error: Exception | None = None
        self._denial = ""
        self._is_open = False

    @property
    def most_bytes(self) -> int:
        """The most that one message's body can hold."""
        return min(self.client.max_payload - _HEADER_BYTES, _MOST_BYTES)

    def split(self, data: bytes) -> list[bytes]:
        return [data[i : i + self.most_bytes] for i in range(0, len(data), self.most_bytes)]

    def check(self) -> None:
        """Raises JournalError if waiting will not help."""
        if self._denial:
            raise JournalError(f"{self.address}: {self._denial}")
        if self.client.is_closed:
            reason = _text(self.client.last_error or self._last_error)
            raise JournalError(f"{self.address}: NATS has closed the connection: {reason}")

    async def tell(self, subject: str, data: bytes = b"") -> None:
        """Publish a message, which may not arrive."""
        with suppress(errors.Error):
            await self.client.publish(subject, data)

    @asynccontextmanager
    async def subscribed(self, subject: str, handle: Callable[[Msg], None]) -> AsyncIterator[None]:
        async def take(message: Msg) -> None:
            handle(message)

        self.check()
        subscription = await self.client.subscribe(subject, cb=take)
        try:
            yield
        finally:
            with suppress(errors.Error):
                await subscription.unsubscribe()

    async def ask(self, attempt: Callable[[], Coroutine[Any, Any, T]], *, hurry: bool = False) -> T:
        """The first answer to any attempt. A node that has died answers nothing, so a new attempt
        joins those that are silent. Raises Interrupted when patience runs out."""
        deadline, reason = self._now() + PATIENCE_SECONDS, "no answer"
        waiting: set[asyncio.Task[T]] = set()
        try:
            while self._now() < deadline:
                self.check()
                waiting.add(task := asyncio.create_task(attempt()))
                task.add_done_callback(lambda x: x.cancelled() or x.exception())
                seconds = RETRY_SECONDS if hurry else _SILENCE_SECONDS
                done, waiting = await asyncio.wait(
                    waiting, timeout=seconds, return_when=asyncio.FIRST_COMPLETED
                )
                for task in done:
                    try:
                        return task.result()
                    except (NotYet, errors.Error, TimeoutError) as error:
                        reason = self._transient_reason(error)
                if done:
                    await asyncio.sleep(RETRY_SECONDS)
        finally:
            for task in waiting:
                task.cancel()
        question = "is JetStream on, with most of its nodes up?"
        waited = f"waited {PATIENCE_SECONDS:g} s for NATS ({reason})"
        raise Interrupted(f"{self.address}: {waited}; {question}")

    def _transient_reason(self, error: Exception) -> str:
        if not isinstance(error, APIError):
            return "no answer" if isinstance(error, NoStreamResponseError) else _text(error)
        if error.err_code and error.err_code not in _TRANSIENT_CODES:
            raise JournalError(f"{self.address}: {error.description}") from error
        return error.description or "no answer"

    async def open(self, name: str) -> None:
        options = connect_options(self.address)
        try:
            await self.client.connect(
                list(self.address.servers),
                name=f"wepex {self.address.market} {name}",
                error_cb=self._note_error,
                disconnected_cb=self._note_loss,
                reconnected_cb=self._note_return,
                max_reconnect_attempts=1,
                reconnect_time_wait=RETRY_SECONDS,  # type: ignore[arg-type]
                # A node that hangs must be left about as soon as JetStream replaces it.
                ping_interval=1,
                max_outstanding_pings=3,
                **options,
            )
        except Exception as error:
            reason = _text(self._last_error if isinstance(error, errors.NoServersError) else error)
            raise JournalError(f"{self.address}: cannot connect to NATS: {reason}") from None
        # At first a failure is more likely a wrong address, but from now on it keeps trying.
        self.client.options["max_reconnect_attempts"] = -1
        self._is_open = True

    async def close(self) -> None:
        self._is_open = False
        with suppress(errors.Error, OSError):
            async with asyncio.timeout(_CLOSE_SECONDS):
                await self.client.close()

    async def _note_error(self, error: Exception) -> None:
        # The reason comes first, and then the broken line that follows from it.
        if not (self._last_error and isinstance(error, BrokenPipeError | ConnectionResetError)):
            self._last_error = error
        if "permissions violation" in str(error):
            self._denial = _text(error)
        log.debug("NATS: %s", _text(error))

    async def _note_loss(self) -> None:
        if self._is_open:
            log.warning("Lost the connection to NATS")

    async def _note_return(self) -> None:
        url = self.client.connected_url
        log.warning("Connected to NATS again, at %s", url and url.netloc)


@asynccontextmanager
async def connected(address: NatsAddress, name: str = "tool") -> AsyncIterator[NatsConnection]:
    bus = NatsConnection(address)
    try:
        await bus.open(name)
        yield bus
    finally:
        await bus.close()


def _text(error: BaseException | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"{error.verify_message}; NATS_CA can name a certificate to trust"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    text = str(error or "").removeprefix("nats: ").strip("'").lower() or "no answer"
    advice = "; see NATS_USER and NATS_PASSWORD, NATS_TOKEN or NATS_CREDS"
    return text + advice * ("authorization" in text)
