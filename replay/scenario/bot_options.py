"""A bot's options: KEY=VALUE text, read as the arguments of its class."""

import inspect
import json
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Literal, get_args, get_origin

import msgspec

from replay.io.errors import InputError, hint

# Only a key ends a value, so names with spaces need no quotes.
_OPTION = re.compile(r"""(?:^|\s+)([^\W\d]\w*)\s*=\s*("[^"]*"(?=\s|$))?""")
_Number = int | float
_KINDS = {bool: "true or false", int: "a whole number", float: "a number"}


def split_options(text: str) -> tuple[str, dict[str, str]]:
    """What comes before the first KEY=, and the options."""
    head, *parts = _OPTION.split(text.strip())
    options: dict[str, str] = {}
    for key, quoted, plain in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if key in options:
            raise InputError(f"{key} is given twice")
        if not (value := (quoted or "") + plain):
            raise InputError(f"{key} has no value")
        options[key] = value
    return head, options


def unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] == '"' else value


def read_arguments(
    name: str, maker: Callable[..., object], options: Mapping[str, str]
) -> dict[str, Any]:
    """Each value as the type that its parameter is annotated with, or else defaults to."""
    try:
        signature = inspect.signature(maker, eval_str=True)
    except Exception:  # An annotation can name what only a type checker imports.
        signature = inspect.signature(maker)
    every = signature.parameters.values()
    known = {x.name: x for x in every if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)}
    takes_any = any(x.kind == x.VAR_KEYWORD for x in every)
    for key in options:
        if key not in known and not takes_any:
            raise InputError(f"{name} has no option {key}; {hint(key, known)}")
    for key, parameter in known.items():
        if parameter.default is parameter.empty and key not in options:
            raise InputError(f"{name} needs the option {key}=...")
    return {key: _value(key, text, _type(known.get(key))) for key, text in options.items()}


def _type(parameter: inspect.Parameter | None) -> object:
    if parameter is None:
        return None
    if parameter.annotation is parameter.empty:
        # A default of 50 does not mean that 12.5 is wrong.
        return _Number if type(parameter.default) in (int, float) else type(parameter.default)
    choices = get_args(parameter.annotation)
    return choices[0] if choices[1:] == (type(None),) else parameter.annotation


def _value(key: str, text: str, kind: Any) -> object:
    if kind is str:
        return unquoted(text)
    if get_origin(kind) is Literal:
        choices = {str(choice): choice for choice in get_args(kind)}
        if unquoted(text) not in choices:
            raise InputError(f"{key}={text} is unknown; {hint(text, choices)}")
        return choices[unquoted(text)]
    value: object = text
    with suppress(ValueError, RecursionError):
        value = json.loads(text.lower() if text.lower() in ("true", "false") else text)
    if kind not in (bool, int, float, _Number):
        return value
    with suppress(msgspec.ValidationError, ValueError, OverflowError):
        # JSON has no .5 or +5.
        number = msgspec.convert(float(value) if isinstance(value, str) else value, kind)
        if math.isfinite(number):
            return number
    raise InputError(f"{key}={text} is not {_KINDS.get(kind, 'a number')}")
