"""The parts of a market: how they are joined, named in a checkpoint, and hashed."""

import hashlib
from typing import Any

import msgspec

from exchange.core.amendments import Amendments
from exchange.core.base.clock import MarketClock
from exchange.core.base.commands import (
    Event,
    Setup,
)
from exchange.core.base.part import Part
from exchange.core.base.window import Window
from exchange.core.forward.rights import Rights
from exchange.core.forward.state import ForwardState
from exchange.core.intake import Intake
from exchange.core.operator_orders import OperatorOrders
from exchange.core.pricing.formation import PriceFormation
from exchange.core.pricing.price_rules import FindRule, StepSizes
from exchange.core.real_time.dispatcher import Dispatcher
from exchange.core.reserves.markets import ServiceMarkets
from exchange.core.risk.account_limit import AccountLimit
from exchange.core.risk.credit import CreditCheck
from exchange.core.risk.halts import Halts
from exchange.core.settlement.statements import Settlement
from exchange.core.views.account import remainder
from exchange.core.views.feed import Feed


class MarketParts:
    """All of a market's state. Its parts tell what has happened by adding to `events`."""

    def __init__(self, setup: Setup, find_rule: FindRule, events: list[Event]) -> None:
        markets = setup.services
        self.steps = StepSizes(find_rule)
        window = Window(setup.rules.first_open_hour(setup.time), setup.rules.horizon_hours)
        self.clock = MarketClock(setup.time, window)
        self.forward = forward = ForwardState(setup.rules, setup.grid, window, events)
        self.services = services = ServiceMarkets(markets, forward, self.steps, setup.seed, events)
        self.dispatcher = Dispatcher(forward.rules, markets, forward.registry, window, events)
        self.settlement = Settlement(
            forward.rules, markets, self.dispatcher.hours, forward.booking.ledger, events
        )
        self.rights = Rights(forward, events)
        self.halts = Halts(events)
        self.pricing = pricing = PriceFormation(forward, services.prices, self.steps, setup.seed)
        self.feed = Feed(forward, services, setup.time)
        self.credit = CreditCheck(forward, self.rights, self.settlement.unsettled, events)
        account_limit = AccountLimit(forward)
        self.intake = Intake(
            forward=forward,
            rights=self.rights,
            convergence=pricing.convergence,
            services=services,
            dispatcher=self.dispatcher,
            settlement=self.settlement,
            halts=self.halts,
            credit=self.credit,
            account_limit=account_limit,
            events=events,
        )
        self.amendments = Amendments(
            forward=forward,
            convergence=pricing.convergence,
            credit=self.credit,
            account_limit=account_limit,
            events=events,
        )
        self.operator_orders = OperatorOrders(
            forward=forward,
            rights=self.rights,
            services=services,
            dispatcher=self.dispatcher,
            amendments=self.amendments,
            halts=self.halts,
            credit=self.credit,
            intake=self.intake,
            events=events,
        )
        # Each comes after those that it reads. Checkpoints have these names, which must stay.
        self.by_name: dict[str, Part[Any]] = {
            "market": self.clock,
            "rules": forward.rules,
            "grids": forward.grids,
            "references": forward.references,
            "resources": forward.registry,
            "must_run": forward.must_run,
            "transmission": forward.schedules,
            "prices": forward.prices,
            "opening": pricing.opening,
            "index": pricing.index,
            "step_guards": pricing.guards,
            "price_steps": pricing.stepper,
            "ledger": forward.booking.ledger,
            "congestion": forward.congestion,
            "positions": forward.booking,
            "transmission_holdings": forward.booking.holdings,
            "fill_sources": forward.booking.trace,
            "pre_open": forward.pre_open,
            "bids": forward,
            "stalls": pricing.stall_override,
            "coupling": pricing.coupling,
            "convergence": pricing.convergence,
            "rights": self.rights,
            "service_markets": services,
            "service_awards": services.awards,
            "service_prices": services.prices,
            "service_price_steps": services.stepper,
            "service_requirements": services.required,
            "real_time": self.dispatcher,
            "settlement": self.settlement,
            "halts": self.halts,
            "credit": self.credit,
            "account_limit": account_limit,
            "arrivals": self.intake,
            "amendments": self.amendments,
            "orders": self.operator_orders,
            "feed": self.feed,
        }

    def state_hash(self) -> str:
        """The order of what is hashed is fixed by recorded markets. The time is left out, so that
        rounds in which nothing happens can be skipped."""
        forward, booking, first = self.forward, self.forward.booking, self.clock.window.first
        tables = (
            *(booking.positions, booking.own_load, booking.ledger.open),
            *(booking.holdings.kw, booking.holdings.paid, forward.schedules.net_kw),
            *(forward.registry.declared_kw, forward.registry.planned_kw),
        )
        limits = {who: self.credit.allowed(who) for who in self.credit.own_limits}
        state: tuple[object, ...] = (
            self.clock.history,
            first,
            self.pricing.stepper.draws,
            [values.tolist() for values in (*self.pricing.state(), booking.traded_kw)],
            [sorted((key, row.tolist()) for key, row in table.items()) for table in tables],
            [sorted(x.items()) for x in (booking.ledger.closed, booking.ledger.settled)],
            sorted(self.pricing.opening.forecast_kw.items()),
            [(bid.participant, remainder(bid, first)) for bid in forward.open_bids.in_order()],
            list(forward.waiting),
            [(self.rights.describe(x), x.cents) for x in self.rights.held.values()],
            sorted((hour, sorted(x.items())) for hour, x in forward.must_run.by_hour.items() if x),
            (
                self.operator_orders.orders,
                forward.grids.epochs,
                sorted(forward.references.by_hour.items()),
            ),
            (
                forward.registry.resources,
                forward.registry.stored,
                self.services.state(),
                self.dispatcher.state(),
            ),
            (list(self.halts.in_force.values()), limits),
        )
        # These count only where they are used, so that markets from before them keep their hashes.
        added = {
            "amendments": self.amendments.made,
            "fault": self.halts.fault,
            "congestion": forward.congestion.state(),
            "index": self.pricing.index.state(),
            "pre_open": forward.pre_open.state(),
            "coupling": self.pricing.coupling.state(),
            "climbs": self.pricing.guards.state(),
            "financial_load": sorted((x, kw.tolist()) for x, kw in booking.financial_load.items()),
            "readers": forward.registry.readers,
        }
        state += tuple(item for item in added.items() if item[1])
        return hashlib.sha256(msgspec.json.encode(state)).hexdigest()
