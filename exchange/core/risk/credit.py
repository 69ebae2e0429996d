"""Credit and position limits, checked before a bid rests."""

from typing import NamedTuple

from msgspec import UNSET, Struct, UnsetType

from exchange.core.base.commands import Event
from exchange.core.base.part import Growth, Part
from exchange.core.book.bids import WorstCaseCost
from exchange.core.forward.rights import Rights
from exchange.core.forward.state import ForwardState
from exchange.core.risk.exposure import (
    Exposure,
    bid_worst_case,
    contract_worst_case,
    right_worst_case,
)
from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.names import RESERVED_MARK
from exchange.protocol.base.units import KW_PER_MW, MILLICENTS_PER_USD, to_kw, to_millicents
from exchange.protocol.messages import Accepted, Ended, Fill, Limits, Refused, Right, Scheduled
from exchange.protocol.operator_orders import SetLimits

_CHANGES_A_WORST_CASE = Accepted | Ended | Fill | Right | Scheduled
# No request has this id.
_TRIAL = ""


class Allowed(NamedTuple):
    """A participant's credit and position limits. None is no limit."""

    credit_usd: float | None
    position_mw: float | None


_UNLIMITED = Allowed(None, None)


class _OwnLimits(Struct, omit_defaults=True):
    """The limits that an operator has set for one participant. The rules give any other."""

    credit_usd: float | UnsetType | None = UNSET
    position_mw: float | UnsetType | None = UNSET


class CreditCheck(Part[dict[str, _OwnLimits]]):
    """Each participant's limits. A bid that makes nothing worse is always taken, so that a
    participant who is over a limit can trade its way back."""

    def __init__(
        self, forward: ForwardState, rights: Rights, unsettled: set[int], events: list[Event]
    ) -> None:
        self.own_limits: dict[str, _OwnLimits] = {}
        self._forward = forward
        self._rights = rights
        self._unsettled = unsettled
        self._events = events
        self._usual = self._read_usual()
        # By participant, with the ids of the requests that have changed since it was worked out.
        self._exposures: dict[str, tuple[Exposure, set[str]]] = {}

    def save(self) -> dict[str, _OwnLimits]:
        return self.own_limits

    def restore(self, saved: dict[str, _OwnLimits]) -> None:
        self.own_limits, self._usual = saved, self._read_usual()

    def roll(self) -> None:
        self._exposures.clear()

    def grow(self, growth: Growth) -> None:
        self._exposures.clear()

    def follow_rules(self) -> None:
        """Take up the rules as they now are, and tell those whose limits that changes."""
        self._exposures.clear()
        if (usual := self._read_usual()) != self._usual:
            before = {who: self.allowed(who) for who in self.participants()}
            self._usual = usual
            changed = (who for who, allowed in before.items() if self.allowed(who) != allowed)
            self._events += [(who, self.describe(who)) for who in changed]
            # More may change before the command ends, unseen by an exposure that is kept.
            self._exposures.clear()

    def allowed(self, participant: str) -> Allowed:
        if (own := self.own_limits.get(participant)) is None:
            return self._usual
        pairs = zip((own.credit_usd, own.position_mw), self._usual, strict=True)
        return Allowed(*(usual if given is UNSET else given for given, usual in pairs))

    def applies_to(self, participant: str) -> bool:
        return self.allowed(participant) != _UNLIMITED

    def is_listed(self, participant: str) -> bool:
        return participant in self.own_limits or self.applies_to(participant)

    def participants(self) -> list[str]:
        traded = (who for who in self._forward.booking.fills if not who.startswith(RESERVED_MARK))
        return sorted({*self.own_limits, *traded})

    def describe(self, who: str) -> Limits:
        usd = self._millicents(self._exposure(who)) / MILLICENTS_PER_USD
        return Limits(who, *self.allowed(who), usd)

    def set_limits(self, order: SetLimits) -> None:
        who, given = order.participant, (order.credit_usd, order.position_mw)
        if given == (UNSET, UNSET):
            raise Refused("invalid_order", "credit_usd", "give this, position_mw or both")
        own = self.own_limits.setdefault(who, _OwnLimits())
        if order.credit_usd is not UNSET:
            own.credit_usd = order.credit_usd
        if order.position_mw is not UNSET:
            own.position_mw = order.position_mw
        self._events.append((who, self.describe(who)))

    def check(self, who: str, worst_case: WorstCaseCost, field: str) -> None:
        """Raises Refused."""
        exposure, allowed = self._exposure(who), self.allowed(who)
        if allowed.position_mw is not None:
            self._check_position(exposure, worst_case, allowed.position_mw, field)
        if allowed.credit_usd is not None:
            exposure.put(_TRIAL, worst_case)
            after = self._millicents(exposure)
            exposure.put(_TRIAL, None)
            if after > to_millicents(allowed.credit_usd) and after > self._millicents(exposure):
                owed = f"with it you could come to owe ${after / MILLICENTS_PER_USD:,.2f}"
                reason = f"{owed}, and your credit is ${allowed.credit_usd:,.2f}"
                raise Refused("credit_limit", field, reason)

    def notice(self, events: list[Event]) -> None:
        """Call after each command."""
        if self._exposures:
            for who, message in events:
                if who in self._exposures and isinstance(message, _CHANGES_A_WORST_CASE):
                    self._exposures[who][1].add(message.id)

    def _read_usual(self) -> Allowed:
        return Allowed(self._forward.rules.now.credit_usd, self._forward.rules.now.position_mw)

    def _check_position(
        self, exposure: Exposure, worst_case: WorstCaseCost, most_mw: float, field: str
    ) -> None:
        bought_kw, sold_kw = exposure.reach_kw()
        for zone, kw, _ in worst_case.deals:
            for verb, reach_kw, more_kw in (("bought", bought_kw, kw), ("sold", sold_kw, -kw)):
                after_kw = (reach_kw[zone, worst_case.span] + more_kw) * (more_kw > 0)
                if after_kw.max() > to_kw(most_mw):
                    first = self._forward.window.first + (worst_case.span.start or 0)
                    when = hour_name(hour_start(first + int(after_kw.argmax())))
                    mw, name = after_kw.max() / KW_PER_MW, [*self._forward.grids.zones][zone]
                    reach = f"with it you could have {verb} {mw:,.10g} MW in {name} for {when}"
                    raise Refused(
                        "position_limit", field, f"{reach}, and your limit is {most_mw:,.10g} MW"
                    )

    def _millicents(self, exposure: Exposure) -> int:
        first = self._forward.window.first
        return exposure.millicents(range(min(self._unsettled, default=first), first))

    def _exposure(self, who: str) -> Exposure:
        forward = self._forward
        if who not in self._exposures:
            ids = {bid.id for bid in forward.open_bids.of(who)}.union(forward.waiting_ids(who))
            ids.update(right_id for holder, right_id in self._rights.held if holder == who)
            self._exposures[who] = Exposure(who, forward), ids
        exposure, changed = self._exposures[who]
        for request_id in changed:
            exposure.put(request_id, self._worst_case(who, request_id))
        changed.clear()
        return exposure

    def _worst_case(self, who: str, request_id: str) -> WorstCaseCost | None:
        forward = self._forward
        if bid := forward.open_bids.get(who, request_id):
            return bid_worst_case(forward, bid)
        if waiting := forward.waiting.get((who, request_id)):
            return waiting.worst_case
        if (right := self._rights.held.get((who, request_id))) is None:
            return None
        if right.kind == "contract":
            return contract_worst_case(forward, right)
        return right_worst_case(forward, right, forward.window.first + forward.window.hours)
