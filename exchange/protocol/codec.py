"""JSON text to messages and back."""

import json
import re
from typing import Any, get_args

import msgspec
import numpy as np
from msgspec import inspect

from exchange.protocol.messages import Error, Message
from exchange.protocol.operator_orders import Admit, Order, RightKind, Ruling
from exchange.protocol.queries import Query
from exchange.protocol.requests import (
    PROTOCOL_VERSION,
    GetMissed,
    Hello,
    Kind,
    Leg,
    Ping,
    Request,
    Side,
)
from exchange.protocol.resources import ResourceKind
from exchange.protocol.services import SERVICES

Inbound = Hello | Request | Query | GetMissed | Ping | Order | Ruling | Admit

MAX_REQUEST_BYTES = 2**18
MAX_DEPTH = 16

encode = msgspec.json.Encoder().encode

_requests = msgspec.json.Decoder(Inbound)
_messages = msgspec.json.Decoder(Message)
_KNOWN_TYPES = {message.__struct_config__.tag: message for message in get_args(Message)}
_CHOICES = {
    "type": [request.__struct_config__.tag for request in get_args(Inbound)],
    "product": [leg.__struct_config__.tag for leg in get_args(Leg)],
    "kind": list(get_args(Kind)),
    "grant.kind": list(get_args(RightKind)),
    "register.kind": list(get_args(ResourceKind)),
    "service": list(SERVICES),
    "services": list(SERVICES),
    "side": list(get_args(Side)),
}
_MAX_ECHO = 200
_FIELD_CODES = {
    "mw": "invalid_quantity",
    "price": "invalid_price",
    "hour": "invalid_hour",
    "time": "invalid_time",
}


def decode_request(text: str | bytes) -> Inbound | Error:
    """The request in `text`, or the error to answer it with."""
    if len(text) > MAX_REQUEST_BYTES:
        return Error("too_large", f"a request has at most {MAX_REQUEST_BYTES:,} bytes")
    try:
        request: Inbound = _requests.decode(text)
    except (ValueError, RecursionError):
        return _diagnose(text)
    if not isinstance(request, Hello) and len(request.id) > _MAX_ECHO:
        return Error("invalid_id", "is far too long", "id", request.id[:_MAX_ECHO])
    return request


def decode_message(text: str | bytes) -> Message | None:
    """The message in `text`, or None if a later server added its type."""
    try:
        message: Message = _messages.decode(text)
    except msgspec.ValidationError:
        raw = msgspec.json.decode(text)
        if raw["type"] not in _KNOWN_TYPES:
            return None
        kind = inspect.type_info(_KNOWN_TYPES[raw["type"]])
        message = msgspec.convert(_without_later_fields(raw, kind), Message)
    return message


def unsupported_protocol() -> Error:
    return Error(
        "unsupported_protocol", f"this exchange speaks protocol {PROTOCOL_VERSION}", "protocol"
    )


def reason_and_place(error: msgspec.ValidationError) -> tuple[str, str]:
    """The place is a path such as legs[0].zone, or empty for the whole value."""
    reason, _, place = str(error).rpartition(" - at `$")
    return (reason, place.strip(".`")) if reason else (place, "")


def _without_later_fields(raw: Any, kind: inspect.Type) -> Any:
    """What is strict as a request may come back from a later server with more fields."""
    for option in kind.types if isinstance(kind, inspect.UnionType) else (kind,):
        if isinstance(option, inspect.CollectionType) and isinstance(raw, list):
            return [_without_later_fields(item, option.item_type) for item in raw]
        if isinstance(option, inspect.StructType) and isinstance(raw, dict):
            tag = {option.tag_field: option.tag} if option.tag_field else {}
            if tag.items() <= raw.items():
                fields = (field for field in option.fields if field.encode_name in raw)
                return tag | {
                    x.encode_name: _without_later_fields(raw[x.encode_name], x.type) for x in fields
                }
    return raw


def _diagnose(text: str | bytes) -> Inbound | Error:
    if _depth(text) > MAX_DEPTH:
        return Error("too_deep", f"a request nests at most {MAX_DEPTH} lists and objects")
    # The standard library reads NaN and Infinity, as it writes them. Reading them here lets
    # the refusal name the bid and the field instead of a byte offset.
    try:
        raw = json.loads(text)
    except (ValueError, RecursionError):
        return Error("malformed", "the message is not valid JSON")
    fields: dict[str, Any] = raw if isinstance(raw, dict) else {}
    if fields.get("type") == "hello" and fields.get("protocol") != PROTOCOL_VERSION:
        return unsupported_protocol()
    given_id = fields.get("id")
    request_id = _printable(given_id) if isinstance(given_id, str) else None
    try:
        request: Inbound = msgspec.convert(raw, Inbound)
        encode(request)
    except msgspec.ValidationError as error:
        reason, place = reason_and_place(error)
        if named := re.search(r"(?:unknown|required) field `(.*)`", reason):
            place = f"{place}.{named[1]}".lstrip(".")
        name = place.rpartition(".")[2].partition("[")[0]
        choices = _CHOICES.get(f"{fields.get('type')}.{name}") or _CHOICES.get(name)
        if reason.startswith("Invalid") and choices:
            reason += f"; the choices are {', '.join(choices)}"
        if "`float" in reason and reason.endswith("got `null`"):
            reason += ", which is how a NaN or an infinity is often written"
        code = _FIELD_CODES.get(place.partition("[")[0], "malformed")
        return Error(code, _printable(reason), _printable(place) or None, request_id)
    except UnicodeError:
        return Error("malformed", "the message is not valid Unicode", None, request_id)
    return request


def _depth(text: str | bytes) -> int:
    data = text if isinstance(text, bytes) else text.encode(errors="replace")
    if data.count(b"[") + data.count(b"{") <= MAX_DEPTH:
        return 0
    unescaped = np.frombuffer(data.replace(b"\\\\", b"").replace(b'\\"', b""), np.uint8)
    is_outside = np.cumsum(unescaped == ord('"')) % 2 == 0
    steps = np.isin(unescaped, [*b"[{"]).astype(np.int64) - np.isin(unescaped, [*b"]}"])
    return int(np.cumsum(steps * is_outside).max())


def _printable(text: str) -> str:
    return text[:_MAX_ECHO].encode(errors="replace").decode()
