"""The token that an exchange gives to someone who has none."""

import http.client
import json
import urllib.request
from collections.abc import Sequence
from urllib.parse import urlsplit

from clients.connection.socket import LOOPBACK, failure_at_all, failure_to_sign_in
from exchange.protocol.messages import Refused

_SECONDS = 30


def guest_token(urls: Sequence[str]) -> str:
    """An observer's from a public server, and a new trader's from a demo."""
    failures: dict[str, Exception] = {}
    for url in urls:
        try:
            return _ask(url)
        except (ConnectionError, Refused) as error:
            failures[url] = error
    raise failure_at_all(failures)


def _ask(url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("ws", "wss"):
            raise ValueError("an exchange's URL starts with ws:// or wss://")
        proxies = urllib.request.ProxyHandler({} if parts.hostname in LOOPBACK else None)
        page = f"{parts.scheme.replace('ws', 'http')}://{parts.netloc}{parts.path.rstrip('/')}"
        with urllib.request.build_opener(proxies).open(f"{page}/guest", timeout=_SECONDS) as answer:
            token = json.load(answer)["token"]
    except (OSError, ValueError, LookupError, TypeError, http.client.HTTPException) as error:
        raise failure_to_sign_in(url, getattr(error, "reason", error)) from error
    if not token:
        raise Refused("unauthorized", None, "this exchange admits no guests; set WEPEX_TOKEN")
    return str(token)
