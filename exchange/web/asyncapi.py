"""An AsyncAPI 3 document, made from the types that the server reads and writes."""

from typing import Any, get_args

import msgspec

from exchange.protocol.codec import Inbound
from exchange.protocol.messages import Message
from exchange.protocol.requests import PROTOCOL_VERSION

_DESCRIPTION = (
    "A continuous posted-price electricity exchange. Each WebSocket text frame holds one JSON "
    "object with a `type`, and the first is a `hello`. Quantities are in MW, prices in $/MWh and "
    "cash in dollars. A client must ignore types and fields that it does not know."
)


def asyncapi_document(host: str) -> dict[str, Any]:
    received, sent = get_args(Inbound), get_args(Message)
    payloads, schemas = msgspec.json.schema_components(
        [*received, *sent], ref_template="#/components/schemas/{name}"
    )
    names = [str(kind.__struct_config__.tag) for kind in (*received, *sent)]
    channel = "#/channels/market"

    def operation(action: str, of: list[str]) -> dict[str, Any]:
        messages = [{"$ref": f"{channel}/messages/{name}"} for name in of]
        return {"action": action, "channel": {"$ref": channel}, "messages": messages}

    messages = {name: {"$ref": f"#/components/messages/{name}"} for name in names}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "wepex", "version": str(PROTOCOL_VERSION), "description": _DESCRIPTION},
        "defaultContentType": "application/json",
        "servers": {"exchange": {"host": host, "protocol": "ws"}},
        "channels": {"market": {"address": "/", "messages": messages}},
        "operations": {
            "takeRequest": operation("receive", names[: len(received)]),
            "sendMessage": operation("send", names[len(received) :]),
        },
        "components": {
            "messages": {
                name: {"name": name, "payload": payload}
                for name, payload in zip(names, payloads, strict=True)
            },
            "schemas": _without_discriminators(schemas),
        },
    }


def _without_discriminators(schema: Any) -> Any:
    """msgspec writes them as OpenAPI does. Each choice's own tag says as much."""
    if isinstance(schema, dict):
        return {k: _without_discriminators(v) for k, v in schema.items() if k != "discriminator"}
    return list(map(_without_discriminators, schema)) if isinstance(schema, list) else schema
