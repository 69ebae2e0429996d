"""The flags of `serve` and `gateway` that concern the server and not the market."""

import errno
import ipaddress
import logging
import socket
import ssl
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import msgspec

from exchange.protocol.base.names import hint
from exchange.protocol.codec import reason_and_place
from exchange.protocol.quotas import Quotas
from exchange.server.listener import naming_port, page_url
from replay.io.errors import InputError, caution

_OTHER_FILES = 64


class Port(NamedTuple):
    """The port that a server listens on, and who may connect to it."""

    host: str
    number: int
    tls: ssl.SSLContext | None
    origins: list[str]
    is_public: bool


def read_port(
    host: str,
    number: int,
    tls: ssl.SSLContext | None,
    origins: Sequence[str] | None,
    is_public: bool | None,
) -> Port:
    sites = [*map(read_origin, origins or ())]
    if tls is None and not is_loopback(host):
        caution("Without --tls-cert, tokens and bids cross the network in the clear")
    return Port(host, number, tls, sites, is_loopback(host) if is_public is None else is_public)


def say(line: str) -> None:
    # A closed pipe or a full disk under the log is no reason to stop a market.
    with suppress(OSError):
        print(line, flush=True)


def say_listening(url: str) -> None:
    say(f"The web page is at {page_url(url)}")
    say(f"Listening on {url}")


def read_quotas(words: Sequence[str]) -> Quotas:
    given = {}
    for word in words:
        key, equals, value = (part.strip() for part in word.partition("="))
        if not equals or key not in Quotas.__struct_fields__:
            reason = hint(key, Quotas.__struct_fields__) if equals else "write it as KEY=VALUE"
            raise InputError(f"--quota {word}: {reason}")
        given[key] = value
    try:
        return msgspec.convert(given, Quotas, strict=False)
    except msgspec.ValidationError as error:
        reason, key = reason_and_place(error)
        raise InputError(f"--quota {key}={given[key]}: {reason}") from None


def read_tls(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if certificate is None:
        if key is not None:
            raise InputError("--tls-key needs --tls-cert")
        return None
    for flag, file in (("--tls-cert", certificate), ("--tls-key", key)):
        if file is not None and not file.is_file():
            raise InputError(f"{flag} {file}: there is no such file")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        # Without a password, OpenSSL would wait at a prompt that a service never shows.
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError as error:
        wanted = "needs a PEM certificate and its own unencrypted key, there or in --tls-key"
        raise InputError(f"--tls-cert {certificate}: {wanted} ({error.reason or error})") from None
    return context


def read_origin(text: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(text)
        if parts.scheme and parts.hostname and not parts.path.strip("/") and "*" not in text:
            usual_port = {"http": ":80", "https": ":443"}.get(parts.scheme, "")
            return f"{parts.scheme}://{parts.netloc.removesuffix(usual_port)}"
    raise InputError(f"--origin {text}: write one site, like https://example.org")


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def check_port(host: str, port: int) -> None:
    """Try the port before a new database is made, which a busy port would leave behind."""
    with naming_port(host, port):
        try:
            socket.create_server((host, port)).close()
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise


def start_log(level: str) -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.getLogger().addHandler(handler)
    logging.getLogger("wepex").setLevel(level.upper())


def allow_sockets(connections: int) -> None:
    """Raise the limit on open files for these connections, and as many waiting to sign in."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * max(connections, 1024) + _OTHER_FILES
    most = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    if 0 <= soft < most:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
            soft = most
    if 0 <= soft < connections + _OTHER_FILES:
        warning = "The system allows %d open files, which is too few for %d connections"
        caution(warning, soft, connections)
