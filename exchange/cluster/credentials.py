"""How to sign in to NATS, from the environment."""

import os
import ssl
from pathlib import Path
from typing import Any

from exchange.cluster.address import NatsAddress
from exchange.journal.records import JournalError

_SECRETS = {"user": "NATS_USER", "password": "NATS_PASSWORD", "token": "NATS_TOKEN"}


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
