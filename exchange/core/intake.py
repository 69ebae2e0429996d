"""Takes a trader's requests. One that is refused changes nothing."""

from datetime import datetime

from exchange.core.base.commands import Event
from exchange.core.base.fields import check_id
from exchange.core.base.part import Part
from exchange.core.book.bids import AnyBid, PendingUse
from exchange.core.forward.admission import Admission
from exchange.core.forward.balanced_schedules import read_schedule, try_schedule
from exchange.core.forward.rights import Rights
from exchange.core.forward.state import ForwardState
from exchange.core.forward.waiting import BalancedSchedule, RightPurchase, Waiting
from exchange.core.pricing.convergence import Convergence
from exchange.core.real_time.dispatcher import Dispatcher
from exchange.core.reserves.bids import read_service_bid
from exchange.core.reserves.headroom import bid_claims, open_claims, position_claims
from exchange.core.reserves.markets import ServiceMarkets
from exchange.core.risk.account_limit import AccountLimit
from exchange.core.risk.credit import CreditCheck
from exchange.core.risk.exposure import bid_stake, right_stake, schedule_stake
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


class Intake(Part[int]):
    """It checks each request and numbers those that it takes, which gives the order of arrival."""

    def __init__(
        self,
        forward: ForwardState,
        rights: Rights,
        convergence: Convergence,
        services: ServiceMarkets,
        dispatcher: Dispatcher,
        settlement: Settlement,
        halts: Halts,
        credit: CreditCheck,
        account_limit: AccountLimit,
        events: list[Event],
    ) -> None:
        self._rules = forward.rules
        self._forward = forward
        self._rights = rights
        self._convergence = convergence
        self._services = services
        self._dispatcher = dispatcher
        self._settlement = settlement
        self._halts = halts
        self._credit = credit
        self._account_limit = account_limit
        self._events = events
        self._admission = Admission(forward.rules, forward.grids, forward.window)
        self._arrivals = 0

    def save(self) -> int:
        return self._arrivals

    def restore(self, saved: int) -> None:
        self._arrivals = saved

    def submit(self, participant: str, request: Request, now: datetime) -> None:
        forward, key = self._forward, (participant, request.id)
        open_bid = forward.open_bids.get(*key)
        if isinstance(request, Withdraw):
            if not open_bid and key not in forward.waiting:
                raise Refused("unknown_bid", "id", "none of your open bids has this id")
            self._withdraw(*key)
            return
        if open_bid or key in forward.waiting or key in self._rights.held:
            raise Refused("duplicate_id", "id", "one of your open bids or rights has this id")
        check_id(request.id)
        if isinstance(request, Bid):
            self._halts.check(participant)
            self._admit_bid(participant, request)
        elif isinstance(request, Schedule | BuyRight):
            self._halts.check(participant)
            self._admit_waiting(participant, request)
        elif isinstance(request, WithdrawAll):
            self.withdraw_all(participant)
            self._events.append((participant, Accepted(request.id)))
        else:
            self._halts.check_hold()
            self._take(participant, request, now)
        self._arrivals += 1

    def attempt(self, waiting: Waiting) -> None:
        if isinstance(waiting.terms, RightPurchase):
            self._rights.try_purchase(waiting.terms)
        else:
            try_schedule(self._forward, waiting.terms, self._events)

    def withdraw_all(self, participant: str) -> None:
        bid_ids = [bid.id for bid in self._forward.open_bids.of(participant)]
        for bid_id in bid_ids + self._forward.waiting_ids(participant):
            self._withdraw(participant, bid_id)

    def meter(self, operator: str, request: Readings) -> None:
        check_id(request.id)
        self._check_real_time("type")
        self._take_readings(None, request)
        self._events.append((operator, Accepted(request.id)))

    def _withdraw(self, participant: str, bid_id: str) -> None:
        if bid := self._forward.open_bids.get(participant, bid_id):
            self._convergence.notice_withdrawal(bid)
            self._forward.end(bid, "withdrawn")
        else:
            self._forward.end_waiting(participant, bid_id, "withdrawn")

    def _admit_bid(self, participant: str, request: Bid) -> None:
        forward, services, legs = self._forward, self._services, request.legs
        bid: AnyBid
        if len(legs) == 1 and isinstance(legs[0], Service):
            self._check_real_time("legs[0].product")
            terms = participant, request, legs[0], self._arrivals
            bid = read_service_bid(forward, services.markets, *terms)
        else:
            bid = self._admission.read(participant, request, self._arrivals)
            if services.room.has_sold(participant):
                self._check_room(participant, bid_claims(forward, bid), "mw")
        if self._credit.applies_to(participant):
            self._credit.check(participant, bid_stake(forward, bid), "mw")
        self._account_limit.admit_bid(bid)
        self._events.append((participant, Accepted(request.id)))
        self._convergence.notice(bid)
        forward.add(bid)

    def _admit_waiting(self, participant: str, request: Schedule | BuyRight) -> None:
        forward = self._forward
        terms: BalancedSchedule | RightPurchase
        if isinstance(request, Schedule):
            terms = schedule = read_schedule(forward, self._rules.now, participant, request)
            claims = [
                PendingUse(zone, kw, schedule.load_kw[zone])
                for zone, kw in schedule.supply_kw.items()
            ]
            stake, field = schedule_stake(forward, schedule), "supply_mw"
        else:
            terms = self._rights.read_purchase(participant, request)
            right = terms.right
            kw, first = forward.window.zeros(), forward.window.first
            kw[right.hours.start - first : right.hours.stop - first] = right.kw
            claims = position_claims({right.route[0]: -1, right.route[1]: 1}, kw)
            stake, field = right_stake(forward, right, first), "mw"
        self._check_room(participant, claims, field)
        if self._credit.applies_to(participant):
            self._credit.check(participant, stake, field)
        self._account_limit.admit_claims(participant, claims, field)
        self._events.append((participant, Accepted(request.id)))
        forward.waiting[participant, request.id] = Waiting(self._arrivals, terms, claims, stake)

    def _check_room(self, participant: str, claims: list[PendingUse], field: str) -> None:
        room = self._services.room
        if room.has_sold(participant):
            room.check(participant, claims, open_claims(self._forward, participant), field)

    def _take(self, participant: str, request: ResourceRequest, now: datetime) -> None:
        accepted = participant, Accepted(request.id)
        if isinstance(request, Declaration):
            self._forward.registry.declare(participant, request)
            self._events.append(accepted)
            self._services.recall(participant)
            return
        if isinstance(request, StateOfCharge):
            self._forward.registry.keep(participant, request)
            self._events.append(accepted)
            return
        self._check_real_time("type")
        if isinstance(request, StandingOffer):
            self._services.take_offer(participant, request)
        elif isinstance(request, Supplemental):
            self._dispatcher.take_supplemental(participant, request, now)
        elif isinstance(request, Telemetry):
            self._dispatcher.take_telemetry(participant, request)
        else:
            self._take_readings(participant, request)
        self._events.append(accepted)

    def _take_readings(self, owner: str | None, request: Readings) -> None:
        settlement = self._settlement
        settlement.outdated |= self._dispatcher.take_readings(owner, request, settlement.unsettled)

    def _check_real_time(self, field: str) -> None:
        if not self._rules.now.real_time:
            raise Refused("no_real_time", field, "this market has no services and no real time")
