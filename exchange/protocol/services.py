"""The ancillary services, and the markets in which they trade."""

from collections.abc import Sequence
from typing import Literal, get_args

from msgspec import Struct

ServiceName = Literal[
    "regulation_up",
    "regulation_down",
    "spinning",
    "non_spinning",
    "balancing",
    "replacement",
    "reactive",
    "black_start",
]

# The quickest first, which is also the order in which they claim a resource's MW.
SERVICES: tuple[ServiceName, ...] = get_args(ServiceName)
UPWARD: tuple[ServiceName, ...] = (
    "regulation_up",
    "spinning",
    "non_spinning",
    "balancing",
    "replacement",
)
# Each can stand in for those after it.
LADDER: tuple[ServiceName, ...] = ("regulation_up", "spinning", "non_spinning", "replacement")
REGULATION: tuple[ServiceName, ...] = ("regulation_up", "regulation_down")
SYNCHRONISED: tuple[ServiceName, ...] = (*REGULATION, "spinning")
# These deliver no energy, so they are always paid for their capacity.
LOCAL: tuple[ServiceName, ...] = ("reactive", "black_start")

SYSTEM = "system"


class ServiceMarket(Struct, frozen=True, omit_defaults=True):
    """A service in a region, which is some `zones` or, with none, the whole system.

    The requirement is `mw` plus `load_share` of the region's load. With neither, it follows the
    service's rule.
    """

    service: ServiceName
    region: str
    zones: tuple[str, ...] = ()
    mw: float | None = None
    load_share: float | None = None

    @property
    def name(self) -> str:
        return market_name(self.service, self.region)

    def covers(self, zone: str) -> bool:
        return not self.zones or zone in self.zones

    def serves(self, service: ServiceName, zone: str) -> bool:
        return service == self.service and self.covers(zone)


def market_index(markets: Sequence[ServiceMarket], service: ServiceName, zone: str) -> int | None:
    """The index of the one market that buys a service from a zone, if any does."""
    return next((i for i, market in enumerate(markets) if market.serves(service, zone)), None)


def market_name(service: str, region: str) -> str:
    return f"{service}:{region}"


def dispatch_sign(service: ServiceName) -> int:
    """What the ISO pays for each MWh that it dispatches is this x the real-time price."""
    return -1 if service == "regulation_down" else 1
