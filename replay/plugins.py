"""Loads a user's own bot or price rule from a Python file."""

import importlib.util
import inspect
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import cast

from clients.bot import Bot
from exchange.core.price_rules import PriceRule, PriceRuleError
from exchange.protocol.units import FloatArray
from replay.bot_options import read_arguments
from replay.errors import InputError, hint


def load_bot(spec: str, options: Mapping[str, str] | None = None, folder: Path = Path()) -> Bot:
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
    arguments = read_arguments(f"{path}: {name}", bots[name], options or {})
    try:
        return bots[name](**arguments)
    except (Exception, SystemExit) as error:
        raise InputError(f"{_place(path, error)}: {name}() failed: {error!r}") from error


def load_price_rule(spec: str, folder: Path) -> PriceRule | None:
    """The function that FILE.py:FUNCTION names, or None if `spec` names no file."""
    if ".py" not in spec:
        return None
    path, name = _split(spec)
    rule = getattr(_run(folder / path), name, None)
    if not callable(rule):
        raise InputError(f"{folder / path}: no function {name!r}; write FILE.py:FUNCTION")

    def naming_its_line(surplus_mw: FloatArray, last_step: FloatArray) -> FloatArray:
        try:
            return cast(FloatArray, rule(surplus_mw, last_step))
        except Exception as error:
            raise PriceRuleError(f"{_place(folder / path, error)}: {error!r}") from error

    return naming_its_line


def _split(spec: str) -> tuple[Path, str]:
    file, mark, name = spec.rpartition(".py:")
    return (Path(f"{file}.py"), name) if mark else (Path(spec), "")


def _run(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"wepex_plugin_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"{path}: there is no such Python file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # As for a script, so that it can import the files beside it.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"{_place(path, error)}: {type(error).__name__}: {error}") from error
    return module


def _place(path: Path, error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename).name == path.name]
    return f"{path}, line {lines[-1]}" if lines else str(path)
