"""The flags of `serve` that concern the server and not the market."""

import errno
import ipaddress
import logging
import os
import socket
import ssl
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import msgspec

from exchange.protocol.codec import reason_and_place
from exchange.protocol.quotas import Quotas
from replay.errors import InputError, caution, hint

_OTHER_FILES = 64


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
    """Before a new database is made, which a busy port would leave behind."""
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            reason = os.strerror(error.errno)
            raise InputError(f"cannot listen on {host}, port {port}: {reason}") from None


def start_log(level: str) -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.getLogger().addHandler(handler)
    logging.getLogger("wepex").setLevel(level.upper())


def allow_sockets(quotas: Quotas) -> None:
    """As many again may be waiting to sign in."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * max(quotas.total_connections, 1024) + _OTHER_FILES
    most = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    if 0 <= soft < most:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
            soft = most
    if 0 <= soft < quotas.total_connections + _OTHER_FILES:
        caution("The system allows %d open files, which is fewer than total_connections", soft)
