"""Takes a trader's requests. One that is refused changes nothing."""

from datetime import datetime
from functools import partial

from exchange.core.admission import Admission
from exchange.core.balanced import read_schedule
from exchange.core.bids import AnyBid, Claim
from exchange.core.commands import Event
from exchange.core.coordinators import try_schedule
from exchange.core.fields import check_id
from exchange.core.floor import Floor, Waiting
from exchange.core.real_time.control import Control
from exchange.core.rest import Rest
from exchange.core.rights import Rights
from exchange.core.services.bids import read_service_bid
from exchange.core.services.claims import bid_claims, open_claims, position_claims
from exchange.core.services.markets import ServiceMarkets
from exchange.core.settlement.statements import Settlement
from exchange.protocol.messages import Accepted, Ended, Refused
from exchange.protocol.requests import Bid, BuyRight, Request, Schedule, Service, Withdraw
from exchange.protocol.resource_requests import (
    Declaration,
    Readings,
    ResourceRequest,
    StandingOffer,
    StateOfCharge,
    Supplemental,
    Telemetry,
)
from exchange.protocol.rules import Rules


class Intake:
    def __init__(
        self,
        rules: Rules,
        floor: Floor,
        rights: Rights,
        rest: Rest,
        services: ServiceMarkets,
        control: Control,
        settlement: Settlement,
        events: list[Event],
    ) -> None:
        self._rules = rules
        self._floor = floor
        self._rights = rights
        self._rest = rest
        self._services = services
        self._control = control
        self._settlement = settlement
        self._events = events
        self._admission = Admission(rules, floor.grids, floor.window)
        self._arrivals = 0

    def submit(self, participant: str, request: Request, now: datetime) -> None:
        floor, key = self._floor, (participant, request.id)
        open_bid = floor.open_bids.get(*key)
        if isinstance(request, Withdraw):
            if open_bid:
                self._rest.notice_withdrawal(open_bid)
                floor.end(open_bid, "withdrawn")
            elif floor.waiting.pop(key, None):
                self._events.append((participant, Ended(request.id, "withdrawn")))
            else:
                raise Refused("unknown_bid", "id", "none of your open bids has this id")
            return
        if open_bid or key in floor.waiting or key in self._rights.held:
            raise Refused("duplicate_id", "id", "one of your open bids or rights has this id")
        check_id(request.id)
        if isinstance(request, Bid):
            self._admit_bid(participant, request)
        elif isinstance(request, Schedule | BuyRight):
            self._admit_waiting(participant, request)
        else:
            self._take(participant, request, now)
        self._arrivals += 1

    def meter(self, operator: str, request: Readings) -> None:
        check_id(request.id)
        self._check_real_time("type")
        self._take_readings(None, request)
        self._events.append((operator, Accepted(request.id)))

    def _admit_bid(self, participant: str, request: Bid) -> None:
        floor, services, legs = self._floor, self._services, request.legs
        bid: AnyBid
        if len(legs) == 1 and isinstance(legs[0], Service):
            self._check_real_time("legs[0].product")
            terms = participant, request, legs[0], self._arrivals
            bid = read_service_bid(floor, self._rules, services.markets, *terms)
        else:
            bid = self._admission.read(participant, request, self._arrivals)
            if services.room.has_sold(participant):
                self._check_room(participant, bid_claims(floor, bid), "mw")
        self._events.append((participant, Accepted(request.id)))
        self._rest.notice(bid)
        floor.add(bid)

    def _admit_waiting(self, participant: str, request: Schedule | BuyRight) -> None:
        floor = self._floor
        if isinstance(request, Schedule):
            schedule = read_schedule(floor, self._rules, participant, request)
            attempt = partial(try_schedule, floor, schedule, self._events)
            claims = [
                Claim(zone, kw, schedule.load_kw[zone]) for zone, kw in schedule.supply_kw.items()
            ]
            self._check_room(participant, claims, "supply_mw")
        else:
            right = self._rights.read_purchase(participant, request)
            attempt = partial(self._rights.try_purchase, right, request)
            kw, first = floor.window.zeros(), floor.window.first
            kw[right.hours.start - first : right.hours.stop - first] = right.kw
            claims = position_claims({right.route[0]: -1, right.route[1]: 1}, kw)
            self._check_room(participant, claims, "mw")
        self._events.append((participant, Accepted(request.id)))
        floor.waiting[participant, request.id] = Waiting(self._arrivals, attempt, claims)

    def _check_room(self, participant: str, claims: list[Claim], field: str) -> None:
        room = self._services.room
        if room.has_sold(participant):
            room.check(participant, claims, open_claims(self._floor, participant), field)

    def _take(self, participant: str, request: ResourceRequest, now: datetime) -> None:
        accepted = participant, Accepted(request.id)
        if isinstance(request, Declaration):
            self._floor.registry.declare(participant, request)
            self._events.append(accepted)
            self._services.recall(participant)
            return
        if isinstance(request, StateOfCharge):
            self._floor.registry.keep(participant, request)
            self._events.append(accepted)
            return
        self._check_real_time("type")
        if isinstance(request, StandingOffer):
            self._services.take_offer(participant, request)
        elif isinstance(request, Supplemental):
            self._control.take_supplemental(participant, request, now)
        elif isinstance(request, Telemetry):
            self._control.take_telemetry(participant, request)
        else:
            self._take_readings(participant, request)
        self._events.append(accepted)

    def _take_readings(self, owner: str | None, request: Readings) -> None:
        settlement = self._settlement
        settlement.outdated |= self._control.take_readings(owner, request, settlement.unsettled)

    def _check_real_time(self, field: str) -> None:
        if not self._rules.real_time:
            raise Refused("no_real_time", field, "this market has no services and no real time")
