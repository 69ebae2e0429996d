"""What must hold in every closed hour, dispatch and settlement, checked in production too."""

from collections import Counter
from collections.abc import Mapping, Sequence

from exchange.core.accounts.ledger import CLEARING, Ledger
from exchange.protocol.base.hours import hour_name
from exchange.protocol.statements import Statement
from iso.grid import PPM, Grid
from iso.interval import Dispatch
from iso.schedule import FinalSchedule, overload_mw


class InvariantError(RuntimeError):
    """The market's own books disagree. It goes on hold rather than trade on them."""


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


def check_interval(dispatch: Dispatch, grid: Grid, export_kw: Mapping[str, int]) -> None:
    """Each move is rounded to a kW at its meter, and again as it is delivered."""
    time = hour_name(dispatch.time)
    rounding_kw = 3 * len({*dispatch.moves, *dispatch.base_kw}) + len(grid.zones)
    net_kw: Counter[int] = Counter()
    for z, zone in enumerate(grid.zones):
        net_kw[grid.island(z)] += export_kw.get(zone, 0)
    if abs(kw := max(net_kw.values(), key=abs)) > rounding_kw:
        raise InvariantError(f"the dispatch at {time} is out of balance by {kw} kW")
    largest_ppm = int(abs(grid.directed_factors_ppm()).max(initial=PPM))
    allowed = grid.directed_limits_kw() * PPM + rounding_kw * largest_ppm
    if (grid.flows_ppm_kw(export_kw) > allowed).any():
        raise InvariantError(f"the dispatch at {time} overloads a path")


def check_statements(statements: Sequence[Statement]) -> None:
    if sum(line.exact_millicents for statement in statements for line in statement.lines):
        raise InvariantError(f"the statements for {hour_name(statements[0].hour)} do not cancel")
