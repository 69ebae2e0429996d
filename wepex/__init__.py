"""A continuous posted-price electricity exchange. Its public Python API is the names in `api`, for
traders, and those in `research`."""

from importlib import import_module
from typing import TYPE_CHECKING

from wepex.siblings import load_hidden_packages

load_hidden_packages()

# A trader's program should not wait for the solvers that these import.
_RESEARCH = (
    *("BacktestResult", "Scenario", "SimulationResult"),
    *("backtest", "gym_env", "parallel_env", "simulate"),
)

if TYPE_CHECKING:
    from wepex.api import *  # noqa: F403
    from wepex.research import *  # noqa: F403
else:
    # Imported on first use, so that `wepex --help` does not wait for numpy. A type checker that saw
    # this would accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name == "__all__":
            return __dir__()
        if name in _RESEARCH:
            return getattr(import_module("wepex.research"), name)
        if name[:1].isupper() and name in __dir__():
            return getattr(import_module("wepex.api"), name)
        raise AttributeError(f"module 'wepex' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*import_module("wepex.api").__all__, *_RESEARCH]
