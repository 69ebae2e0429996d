"""A bus-and-branch network, as far as the DC approximation needs it."""

from msgspec import Struct


class Bus(Struct, frozen=True):
    """A zone's injection is spread over its buses in proportion to `weight`."""

    name: str
    zone: str
    weight: float = 1.0


class Branch(Struct, frozen=True):
    """Its flow from `from_bus` to `to_bus` counts as forward flow on `path`, if it has one."""

    name: str
    from_bus: str
    to_bus: str
    reactance: float
    tap: float = 1.0
    path: str | None = None


class Network(Struct, frozen=True):
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]


class NetworkError(ValueError):
    """The network as a whole has no sensitivity factors."""
