"""JSON text to messages and back."""

import json
import re
from typing import Any, get_args

import msgspec

from exchange.protocol.messages import Error, Message
from exchange.protocol.orders import Order, RightKind, StandingOrder
from exchange.protocol.requests import PROTOCOL_VERSION, Bid, Hello, Kind, Leg, Request, Side

Inbound = Hello | Request | Order

encode = msgspec.json.Encoder().encode

_requests = msgspec.json.Decoder(Inbound)
_messages = msgspec.json.Decoder(Message)
_KNOWN_TYPES = {message.__struct_config__.tag for message in get_args(Message)}
_NESTED_FIELDS = {
    "open_bids": {"type", *Bid.__struct_encode_fields__},
    "orders": {
        "type",
        *(name for order in get_args(StandingOrder) for name in order.__struct_encode_fields__),
    },
    "legs": {"product", *(name for leg in get_args(Leg) for name in leg.__struct_encode_fields__)},
}
_CHOICES = {
    "type": [request.__struct_config__.tag for request in get_args(Inbound)],
    "product": [leg.__struct_config__.tag for leg in get_args(Leg)],
    "kind": list(get_args(Kind)),
    "grant.kind": list(get_args(RightKind)),
    "side": list(get_args(Side)),
}
_MAX_ECHO = 200
_FIELD_CODES = {"mw": "invalid_quantity", "price": "invalid_price", "hour": "invalid_hour"}


def decode_request(text: str | bytes) -> Inbound | Error:
    """The request in `text`, or the error to answer it with."""
    try:
        request: Inbound = _requests.decode(text)
    except (ValueError, RecursionError):
        return _diagnose(text)
    return request


def decode_message(text: str | bytes) -> Message | None:
    """The message in `text`, or None if a later server added its type."""
    try:
        message: Message = _messages.decode(text)
    except msgspec.ValidationError:
        raw = msgspec.json.decode(text)
        if raw["type"] not in _KNOWN_TYPES:
            return None
        message = msgspec.convert(_without_later_fields(raw), Message)
    return message


def unsupported_protocol() -> Error:
    return Error(
        "unsupported_protocol", f"this exchange speaks protocol {PROTOCOL_VERSION}", "protocol"
    )


def reason_and_place(error: msgspec.ValidationError) -> tuple[str, str]:
    """The place is a path such as legs[0].zone, or empty for the whole value."""
    reason, _, place = str(error).rpartition(" - at `$")
    return (reason, place.strip(".`")) if reason else (place, "")


def _without_later_fields(raw: dict[str, Any]) -> dict[str, Any]:
    """What is strict as a request may come back from a later server with more fields."""
    for name in raw.keys() & _NESTED_FIELDS.keys():
        known = _NESTED_FIELDS[name]
        raw[name] = [
            _without_later_fields({k: item[k] for k in item.keys() & known}) for item in raw[name]
        ]
    return raw


def _diagnose(text: str | bytes) -> Inbound | Error:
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
        name = place.rpartition(".")[2]
        choices = _CHOICES.get(f"{fields.get('type')}.{name}") or _CHOICES.get(name)
        if reason.startswith("Invalid") and choices:
            reason += f"; the choices are {', '.join(choices)}"
        code = _FIELD_CODES.get(place.partition("[")[0], "malformed")
        return Error(code, _printable(reason), _printable(place) or None, request_id)
    except UnicodeError:
        return Error("malformed", "the message is not valid Unicode", None, request_id)
    return request


def _printable(text: str) -> str:
    return text[:_MAX_ECHO].encode(errors="replace").decode()
