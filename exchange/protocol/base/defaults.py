"""msgspec leaves a default out only if it is that very object, and not one that equals it.

Hashes and receipts are taken of the JSON, so equal messages must be spelt alike, wherever they
came from.
"""

from msgspec import Struct
from msgspec.structs import force_setattr


def restore_defaults(message: Struct) -> None:
    """For the `__post_init__` of a type that omits defaults, if one is a float or a word."""
    defaults = message.__struct_defaults__
    for name, default in zip(message.__struct_fields__[-len(defaults) :], defaults, strict=True):
        if isinstance(default, float | str) and getattr(message, name) == default:
            force_setattr(message, name, default)
