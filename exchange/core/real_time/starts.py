"""Units that need more than an interval to start."""

from collections.abc import Sequence

from exchange.core.real_time.closed_hour import Delivery, Run
from exchange.protocol.base.hours import INTERVAL_MINUTES
from exchange.protocol.services import UPWARD
from iso.interval import EnergyBlock


class Starts:
    """One is started once the price reaches its first bid, and released when it is ready and the
    price no longer does. `since` has the interval in which each was told to start."""

    def __init__(self) -> None:
        self.since: dict[str, int] = {}

    def minutes(self, name: str, interval: int) -> int:
        return (interval - self.since.get(name, interval)) * INTERVAL_MINUTES

    def begin(
        self,
        delivery: Delivery,
        run: Run,
        supplemental: Sequence[EnergyBlock],
        cents: int,
        interval: int,
        is_running: bool,
    ) -> bool:
        """Whether to start it in this interval."""
        name = delivery.name
        reserves = (
            x for held in delivery.provisions if held.service in UPWARD for x in held.blocks
        )
        bids = [block.cents for block in (*reserves, *supplemental) if block.kw > 0]
        wanted = bool(bids) and run.available_kw > run.base_kw and min(bids) <= cents
        is_ready = self.minutes(name, interval) >= delivery.resource.start_minutes
        if run.move.kw or is_running or not bids or (is_ready and not wanted):
            self.since.pop(name, None)
        elif wanted and name not in self.since:
            self.since[name] = interval
            return True
        return False
