"""The base of all requests, and how defaults are left out of the JSON.

Hashes and receipts are taken of the JSON, so equal messages must be spelt alike. But msgspec leaves
a default out only if it is that very object, and not one that equals it.
"""

from msgspec import Struct
from msgspec.structs import force_setattr


class BaseRequest(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Anything that a client sends after its hello. The answer repeats its `id`."""

    id: str


def restore_defaults(message: Struct) -> None:
    """For the `__post_init__` of a type that omits defaults, if one is a float or a word."""
    defaults = message.__struct_defaults__
    for name, default in zip(message.__struct_fields__[-len(defaults) :], defaults, strict=True):
        if isinstance(default, float | str) and getattr(message, name) == default:
            force_setattr(message, name, default)
