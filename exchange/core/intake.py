"""Takes a trader's requests. One that is refused changes nothing."""

from dataclasses import dataclass
from datetime import datetime

from exchange.core.base.commands import Event
from exchange.core.base.fields import check_id
from exchange.core.base.part import Part
from exchange.core.book.bids import AnyBid, PendingUse
from exchange.core.forward.admission import Admission
from exchange.core.forward.balanced_schedules import read_schedule
from exchange.core.forward.rights import Rights
from exchange.core.forward.state import ForwardState
from exchange.core.forward.waiting import BalancedSchedule, RightPurchase, Waiting
from exchange.core.pricing.convergence import Convergence
from exchange.core.real_time.dispatcher import Dispatcher
from exchange.core.reserves.bids import read_service_bid
from exchange.core.reserves.headroom import bid_uses, open_uses, position_uses
from exchange.core.reserves.markets import ServiceMarkets
from exchange.core.risk.account_limit import AccountLimit
from exchange.core.risk.credit import CreditCheck
from exchange.core.risk.exposure import bid_worst_case, right_worst_case, schedule_worst_case
from exchange.core.risk.halts import Halts
from exchange.core.settlement.statements import Settlement
from exchange.protocol.messages import Accepted, Refused
from exchange.protocol.requests import (
    Bid,
    BuyRight,
    Request,
    Schedule,
    Service,
    Withdraw,
    WithdrawAll,
)
from exchange.protocol.resource_requests import (
    Declaration,
    Readings,
    ResourceRequest,
    StandingOffer,
    StateOfCharge,
    Supplemental,
    Telemetry,
)


@dataclass(kw_only=True, eq=False)
class Intake(Part[int]):
    """The entrance for traders' requests. It checks each, and numbers those that it takes, which
    gives the order of arrival."""

    forward: ForwardState
    rights: Rights
    convergence: Convergence
    services: ServiceMarkets
    dispatcher: Dispatcher
    settlement: Settlement
    halts: Halts
    credit: CreditCheck
    account_limit: AccountLimit
    events: list[Event]
    _arrivals: int = 0

    def __post_init__(self) -> None:
        self._admission = Admission(self.forward.rules, self.forward.grids, self.forward.window)

    def save(self) -> int:
        return self._arrivals

    def restore(self, saved: int) -> None:
        self._arrivals = saved

    def submit(self, participant: str, request: Request, now: datetime) -> None:
        forward, key = self.forward, (participant, request.id)
        open_bid = forward.open_bids.get(*key)
        if isinstance(request, Withdraw):
            if not open_bid and key not in forward.waiting:
                raise Refused("unknown_bid", "id", "none of your open bids has this id")
            self._withdraw(*key)
            return
        if open_bid or key in forward.waiting or key in self.rights.held:
            raise Refused("duplicate_id", "id", "one of your open bids or rights has this id")
        check_id(request.id)
        if isinstance(request, Bid):
            self.halts.check(participant)
            self._admit_bid(participant, request)
        elif isinstance(request, Schedule | BuyRight):
            self.halts.check(participant)
            self._admit_waiting(participant, request)
        elif isinstance(request, WithdrawAll):
            self.withdraw_all(participant)
            self.events.append((participant, Accepted(request.id)))
        else:
            self.halts.check_hold()
            self._take(participant, request, now)
        self._arrivals += 1

    def withdraw_all(self, participant: str) -> None:
        bid_ids = [bid.id for bid in self.forward.open_bids.of(participant)]
        for bid_id in bid_ids + self.forward.waiting_ids(participant):
            self._withdraw(participant, bid_id)

    def meter(self, operator: str, request: Readings) -> None:
        check_id(request.id)
        self._check_real_time("type")
        self._take_readings(None, request)
        self.events.append((operator, Accepted(request.id)))

    def _withdraw(self, participant: str, bid_id: str) -> None:
        if bid := self.forward.open_bids.get(participant, bid_id):
            self.convergence.notice_withdrawal(bid)
            self.forward.end(bid, "withdrawn")
        else:
            self.forward.end_waiting(participant, bid_id, "withdrawn")

    def _admit_bid(self, participant: str, request: Bid) -> None:
        forward, services, legs = self.forward, self.services, request.legs
        bid: AnyBid
        if len(legs) == 1 and isinstance(legs[0], Service):
            self._check_real_time("legs[0].product")
            bid = read_service_bid(forward, services.markets, participant, request, self._arrivals)
        else:
            bid = self._admission.read(participant, request, self._arrivals)
            if services.headroom.has_sold(participant):
                self._check_headroom(participant, bid_uses(forward, bid), "mw")
        if self.credit.applies_to(participant):
            self.credit.check(participant, bid_worst_case(forward, bid), "mw")
        self.account_limit.admit_bid(bid)
        self.events.append((participant, Accepted(request.id)))
        self.convergence.notice(bid)
        forward.add(bid)

    def _admit_waiting(self, participant: str, request: Schedule | BuyRight) -> None:
        forward = self.forward
        terms: BalancedSchedule | RightPurchase
        if isinstance(request, Schedule):
            terms = schedule = read_schedule(forward, self.forward.rules.now, participant, request)
            uses = [
                PendingUse(zone, kw, schedule.load_kw[zone])
                for zone, kw in schedule.supply_kw.items()
            ]
            worst_case, field = schedule_worst_case(forward, schedule), "supply_mw"
        else:
            terms = self.rights.read_purchase(participant, request)
            right = terms.right
            kw, first = forward.window.zeros(), forward.window.first
            kw[right.hours.start - first : right.hours.stop - first] = right.kw
            uses = position_uses({right.route[0]: -1, right.route[1]: 1}, kw)
            worst_case, field = right_worst_case(forward, right, first), "mw"
        self._check_headroom(participant, uses, field)
        if self.credit.applies_to(participant):
            self.credit.check(participant, worst_case, field)
        self.account_limit.admit_uses(participant, uses, field)
        self.events.append((participant, Accepted(request.id)))
        forward.waiting[participant, request.id] = Waiting(self._arrivals, terms, uses, worst_case)

    def _check_headroom(self, participant: str, uses: list[PendingUse], field: str) -> None:
        headroom = self.services.headroom
        if headroom.has_sold(participant):
            headroom.check(participant, uses, open_uses(self.forward, participant), field)

    def _take(self, participant: str, request: ResourceRequest, now: datetime) -> None:
        accepted = participant, Accepted(request.id)
        if isinstance(request, Declaration):
            self.forward.registry.declare(participant, request)
            self.events.append(accepted)
            self.services.recall(participant)
            return
        if isinstance(request, StateOfCharge):
            self.forward.registry.keep(participant, request)
            self.events.append(accepted)
            return
        self._check_real_time("type")
        if isinstance(request, StandingOffer):
            self.services.take_offer(participant, request)
        elif isinstance(request, Supplemental):
            self.dispatcher.take_supplemental(participant, request, now)
        elif isinstance(request, Telemetry):
            self.dispatcher.take_telemetry(participant, request)
        else:
            self._take_readings(participant, request)
        self.events.append(accepted)

    def _take_readings(self, owner: str | None, request: Readings) -> None:
        settlement = self.settlement
        settlement.outdated |= self.dispatcher.take_readings(owner, request, settlement.unsettled)

    def _check_real_time(self, field: str) -> None:
        if not self.forward.rules.now.real_time:
            raise Refused("no_real_time", field, "this market has no services and no real time")
