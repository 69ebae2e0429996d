"""Loads a user's own bot or price rule from a Python file, and reads a bot's options."""

import importlib.util
import inspect
import json
import math
import re
import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, cast, get_args, get_origin

import msgspec

from clients.bot import Bot
from clients.watchdog import TimedOut, Watchdog
from exchange.core.pricing.price_rules import PriceRule, PriceRuleError, check_built_in
from exchange.protocol.base.names import hint
from exchange.protocol.base.units import FloatArray
from replay.io.errors import InputError

# Only a key ends a value, so names with spaces need no quotes.
_OPTION = re.compile(r"""(?:^|\s+)([^\W\d]\w*)\s*=\s*("[^"]*"(?=\s|$))?""")
_Number = int | float
_KINDS = {bool: "true or false", int: "a whole number", float: "a number"}
RULE_SECONDS = 10.0
# Given the name that a bot would usually trade as, options that override its own.
MoreOptions = Callable[[str], Mapping[str, str]]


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


def load_bot(
    spec: str,
    options: Mapping[str, str] | None = None,
    folder: Path = Path(),
    more_options: MoreOptions = lambda name: {},
) -> Bot:
    """`spec` is FILE.py, if the file defines one bot, or FILE.py:CLASS."""
    path, name = _split(spec)
    path = folder / path
    module = _run(path)
    bots = {
        key: value
        for key, value in vars(module).items()
        if inspect.isclass(value) and issubclass(value, Bot) and value.__module__ == module.__name__
    }
    if not bots:
        raise InputError(f"{path}: defines no subclass of wepex.Bot")
    if not name and len(bots) > 1:
        raise InputError(f"{path}: defines {', '.join(bots)}; choose one with {path}:CLASS")
    name = name or next(iter(bots))
    if name not in bots:
        raise InputError(f"{path}: defines no bot {name}; {hint(name, bots)}")
    if all(getattr(bots[name], hook) is getattr(Bot, hook) for hook in ("on_round", "on_fill")):
        raise InputError(f"{path}: {name} has no on_round method, so it would never bid")
    arguments = read_arguments(
        f"{path}: {name}", bots[name], {**(options or {}), **more_options(name)}
    )
    try:
        return bots[name](**arguments)
    except (Exception, SystemExit) as error:
        raise InputError(f"{_place(path, error)}: {name}() failed: {error!r}") from error


class PriceRules:
    """A user's price rules, by the names that a market's settings give them.

    A database or an operator can name one too, so only files within `folder` are run unasked.
    """

    def __init__(self, folder: Path) -> None:
        self.loaded: dict[str, PriceRule] = {}
        self._folder = folder

    def load(self, spec: str, folder: Path | None = None) -> None:
        """Read FILE.py:FUNCTION afresh, or check the name of a built-in rule. Raises InputError."""
        if ".py" in spec:
            path, name = _split(spec)
            self.loaded[spec] = _price_rule((folder or self._folder) / path, name)
            return
        try:
            check_built_in(spec)
        except PriceRuleError as error:
            raise InputError(str(error)) from None

    def fault(self, spec: str) -> str | None:
        """Why an operator cannot bring in this rule, or None once it has been read afresh."""
        try:
            path = (self._folder / _split(spec)[0]).resolve()
            if not path.is_relative_to(self._folder.resolve()):
                return "a price rule's file must be in the folder of the server's scenario"
            self.load(spec)
        except (InputError, OSError, ValueError) as error:
            return f"{error!s:.300}"
        return None

    def require(self, spec: str) -> PriceRule:
        """The rule of this name. Raises PriceRuleError if it cannot be loaded."""
        if spec not in self.loaded and (fault := self.fault(spec)):
            raise PriceRuleError(
                f"this market needs the --scenario with the price rule {spec}: {fault}"
            )
        return self.loaded[spec]

    def find(self, spec: str) -> PriceRule:
        """For a market that must go on: a rule that cannot be loaded is one that always fails."""
        if spec not in self.loaded and (fault := self.fault(spec)):
            self.loaded[spec] = partial(_fail, fault)
        return self.loaded[spec]


def _price_rule(path: Path, name: str) -> PriceRule:
    rule, hang = getattr(_run(path), name, None), ""
    if not callable(rule):
        raise InputError(f"{path}: no function {name!r}; write FILE.py:FUNCTION")

    def guarded(surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
        nonlocal hang
        if hang:
            raise PriceRuleError(hang)
        try:
            with Watchdog(RULE_SECONDS) as watchdog:
                return cast(FloatArray, watchdog.call(rule, surplus_mw, last_step))
        except TimedOut as error:
            # The market stands still meanwhile, so it does not wait a second time.
            hang = f"{_place(path, error)}: {error}"
            raise PriceRuleError(hang) from None
        except (Exception, SystemExit) as error:
            raise PriceRuleError(f"{_place(path, error)}: {error!r}") from error

    return guarded


def _fail(reason: str, surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
    raise PriceRuleError(reason)


def _split(spec: str) -> tuple[Path, str]:
    file, mark, name = spec.rpartition(".py:")
    return (Path(f"{file}.py"), name) if mark else (Path(spec), "")


def _run(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"wepex_plugin_{path.stem}", path)
    if not path.is_file() or spec is None or spec.origin is None:
        raise InputError(f"{path}: there is no such Python file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # As for a script, so that it can import the files beside it.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        # Cached bytecode would hide an edit that keeps the file's size, within the same second.
        exec(compile(path.read_bytes(), spec.origin, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{_place(path, error)}: {type(error).__name__}: {error}") from error
    return module


def _place(path: Path, error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename).name == path.name]
    return f"{path}, line {lines[-1]}" if lines else str(path)
