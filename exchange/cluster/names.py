"""Names for engines and gateways, which go into subjects and logs."""

import re
import secrets
import socket


def unique_name() -> str:
    host = re.sub(r"[^A-Za-z0-9]+", "-", socket.gethostname())[:40]
    return f"{host}-{secrets.token_hex(4)}"
