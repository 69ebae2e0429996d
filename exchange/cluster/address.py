"""Where a market is kept on NATS. This needs none of the `nats` extra."""

import re
import secrets
import socket
from importlib.util import find_spec
from typing import NamedTuple
from urllib.parse import urlsplit

from exchange.journal.records import JournalError

DEFAULT_MARKET = "wepex"

_SCHEMES = "nats", "tls"
_PORT = 4222


class NatsAddress(NamedTuple):
    """A market's name, and the nodes of its NATS cluster, which can hold several markets."""

    servers: tuple[str, ...]
    market: str = DEFAULT_MARKET

    def __str__(self) -> str:
        return ",".join(self.servers) + ("" if self.market == DEFAULT_MARKET else f"/{self.market}")

    def subject(self, *words: object) -> str:
        return ".".join(["wepex", self.market, *map(str, words)])


def is_url(text: str) -> bool:
    return re.match(r"\s*[A-Za-z]{2,}://", text) is not None


def read_address(text: str) -> NatsAddress:
    """As in nats://a:4222,nats://b:4222/pilot. Raises JournalError."""
    if "@" in text or "?" in text:
        # Other users can read a command line, and this text is not repeated for the same reason.
        where = "NATS_USER and NATS_PASSWORD, NATS_TOKEN or NATS_CREDS"
        raise JournalError(f"a NATS URL takes no password or query; set {where}")
    servers, markets, scheme = [], set(), _SCHEMES[0]
    for word in map(str.strip, text.split(",")):
        try:
            parts = urlsplit(word if is_url(word) else f"{scheme}://{word}")
            if (scheme := parts.scheme) not in _SCHEMES or not parts.hostname or parts.fragment:
                raise ValueError
            servers.append(f"{scheme}://{parts.netloc}{'' if parts.port else f':{_PORT}'}")
        except ValueError:
            example = "nats://HOST:4222, or tls://HOST:4222,HOST:4222/MARKET"
            raise JournalError(f"{text}: is not a NATS URL, like {example}") from None
        markets |= {parts.path.strip("/")} - {""}
    if len(markets) > 1:
        raise JournalError(f"{text}: names more than one market")
    # JetStream makes folders of these names, and some file systems ignore case.
    if not re.fullmatch(r"[a-z0-9-]{1,32}", market := next(iter(markets), DEFAULT_MARKET)):
        raise JournalError(f"{text}: a market's name has up to 32 small letters, digits and dashes")
    if find_spec("nats") is None:
        raise JournalError(f'{text}: needs the extra that `pip install ".[nats]"` installs')
    return NatsAddress(tuple(servers), market)


def unique_name() -> str:
    host = re.sub(r"[^A-Za-z0-9]+", "-", socket.gethostname())[:40]
    return f"{host}-{secrets.token_hex(4)}"
