"""Finds wepex's other packages when a user's module of the same name comes first on the path."""

import sys
from functools import partial
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path

_PACKAGES = "iso", "exchange", "clients", "replay"


def load_hidden_packages() -> None:
    """A script beside an `exchange.py`, or with that name itself, can then import wepex. Only one
    module can have the name, so a program that also imports the user's is told to rename it."""
    for name in _PACKAGES:
        ours = PathFinder.find_spec(name, [str(Path(__file__).parents[1])])
        first = find_spec(name)
        if ours is None or first is None or _place(first.origin) == _place(ours.origin):
            continue
        remedy = f"{first.origin or name} has the name of wepex's package {name!r}; rename it"
        if name in sys.modules:
            raise ImportError(remedy)
        package = sys.modules[name] = module_from_spec(ours)
        vars(package)["__getattr__"] = partial(_refuse, ours.submodule_search_locations, remedy)


def _place(origin: str | None) -> Path | None:
    return Path(origin).resolve() if origin else None


def _refuse(folders: list[str] | None, remedy: str, attribute: str) -> None:
    # `from exchange import core` looks for an attribute before it imports the module.
    if attribute.startswith("__") or PathFinder.find_spec(attribute, folders):
        raise AttributeError(attribute)
    raise ImportError(f"cannot import {attribute!r}, since {remedy}")
