"""What must hold in every hour that goes to the ISO, checked in production too."""

from collections import Counter

from exchange.core.ledger import CLEARING, Ledger
from exchange.protocol.hours import hour_name
from iso.schedule import FinalSchedule, overload_mw


class InvariantError(RuntimeError):
    """The market's own books disagree. It stops rather than trade on them."""


def check_closed_hour(schedule: FinalSchedule, ledger: Ledger) -> None:
    hour = hour_name(schedule.hour)
    net_kw: Counter[str] = Counter()
    for injection in schedule.injections:
        net_kw[injection.zone] += injection.kw
    for transfer in schedule.transfers:
        net_kw[transfer.source] -= transfer.kw
        net_kw[transfer.sink] += transfer.kw
    for zone, kw in net_kw.items():
        if kw:
            raise InvariantError(f"{zone} is out of balance by {kw} kW in {hour}")
    if excess_mw := overload_mw(schedule):
        raise InvariantError(f"a path is {excess_mw} MW over its limit in {hour}")
    if ledger.closed[CLEARING, "energy"] or ledger.closed.total():
        raise InvariantError(f"buyers' payments differ from sellers' receipts in {hour}")
