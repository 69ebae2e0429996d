"""A search for ways in which traders with no resources can take money without risk.

Each seed draws a small market and a strategy for one trader or two partners. Nobody else bids while
they do, so whatever they gain comes from the transmission owners, the loads or the exchange. The
search fails if they end flat with more than the bounds of docs/how-it-works/promise.md allow.

Usage: python -m tests.trials.games [STRATEGIES [FIRST_SEED [EDITION]]]
"""

import sys
from collections import Counter
from itertools import count, permutations
from random import Random
from typing import NamedTuple

from exchange.core.accounts.ledger import TRANSMISSION_OWNERS
from exchange.core.base.commands import Enact, EndRound, GridEpoch, PostGrids, Setup, Submit
from exchange.core.market import Market
from exchange.desk.real_time import due_work
from exchange.protocol.editions import LATEST_EDITION, edition_settings
from exchange.protocol.messages import Curtailed
from exchange.protocol.operator_orders import Grant, Register
from exchange.protocol.requests import Bid, BuyRight, Energy, Schedule, Transmission, WithdrawAll
from exchange.protocol.resources import Resource
from exchange.protocol.rules import Rules
from iso.grid import Grid, Path
from iso.schedule import FinalSchedule
from tests.support.control_room import minute
from tests.support.pit import FIRST, LINE, NOW, TRIANGLE, wheel

# The bounds, as the docs state them.
OWNERS_SHARE, BUY_BACK_PRICE = 0.1, 100

_MOVES = {
    "carry": 8, "carry back": 4, "wheel": 1, "buy and carry": 1, "carry and sell": 1, "buy": 2,
    "sell": 2, "cross": 3, "hand over": 1, "schedule": 2, "right": 1, "withdraw": 1,
}  # fmt: skip
_SIZES_MW = 0.001, 0.013, 7, 33.333, 100, 400
_KINDS = "posted", "posted", "market", "gtc"


class Move(NamedTuple):
    who: str
    what: str
    route: tuple[str, str]
    mw: float
    kind: str
    limit: float
    all_or_none: bool


class Game:
    """One seed's market and strategy. All of it is played in the first hour."""

    def __init__(self, seed, edition=LATEST_EDITION, **changes):
        self.rng = rng = Random(seed)
        self.grid = rng.choice([LINE, TRIANGLE])
        self.group = ["x", "y"][: rng.choice([1, 2, 2])]
        self.routes = list(permutations(self.grid.zones, 2))
        self.route = rng.choice(self.routes)
        # Quick prices let a short strategy go far.
        rules = edition_settings(edition) | {
            "horizon_hours": 2,
            "step_growth": 3.0,
            "max_step": 250.0,
            "sit_out": 0.0,
            "fee": rng.choice([0.0, 0.01]),
            "real_time": rng.random() < 0.25,
        }
        if edition > 1:
            rules["release_hours"] = rng.choice([0, 24])
        self.market = Market(Setup(Rules(**rules | changes), self.grid, NOW, seed), watched=False)
        self.ids = map(str, count())
        self.played = []
        self.others_paid_usd = self.relief_mw = self.most_usd = 0.0
        self.has_contract = self.is_derated = False

    def play(self):
        """Return what the group took beyond its bound, at the worst moment."""
        rng = self.rng
        if rng.random() < 0.3:
            self._register_others()
        if rng.random() < 0.3:
            self._let_another_pay()
        if rng.random() < 0.2:
            self.has_contract = True
            self._apply(Enact("op", Grant("c", "contract", "x", *self.route, 20, hours=1)))
        for _ in range(rng.randint(1, 4)):
            moves = [self._draw_move() for _ in range(rng.randint(1, 3))]
            self.played.append((rounds := rng.choice([1, 2, 5, 9]), moves))
            for _ in range(rounds):
                self._round(moves)
            if not self.is_derated and rng.random() < 0.1:
                self._derate()
        if rng.random() < 0.8:
            self._unwind()
        self._close()
        return self.most_usd

    def _draw_move(self):
        rng = self.rng
        [what] = rng.choices(list(_MOVES), list(_MOVES.values()))
        route = rng.choice([self.route, self.route, self.route[::-1], rng.choice(self.routes)])
        terms = rng.choice(_KINDS), rng.choice([-30.0, 0.0, 30.0, 400.0, 1000.0])
        mw, all_or_none = rng.choice(_SIZES_MW), rng.random() < 0.1
        return Move(rng.choice(self.group), what, route, mw, *terms, all_or_none)

    def _make(self, move):
        who, what, (source, sink), mw = move[:4]
        partner, carry = self.group[-1 - self.group.index(who)], Transmission(source, sink)
        if what == "carry back":
            carry, mw = Transmission(sink, source), self._held_mw([who])[sink]
        legs = {
            "carry": [carry],
            "carry back": [carry],
            "wheel": wheel(source, sink),
            "buy and carry": [Energy("buy", source), carry],
            "carry and sell": [Energy("sell", sink), carry],
            "buy": [Energy("buy", sink)],
            "sell": [Energy("sell", source)],
        }
        if what in legs:
            limit = {"price": move.limit} if move.kind == "gtc" else {}
            self._bid(who, legs[what], mw, kind=move.kind, all_or_none=move.all_or_none, **limit)
        elif what == "cross":
            self._bid(who, [Energy("buy", sink)], mw)
            self._bid(partner, [Energy("sell", sink)], mw)
        elif what == "hand over":
            for a, b, side in (who, partner, "buy"), (partner, who, "sell"):
                self._bid(a, [Energy(side, sink)], mw, kind="market", counterparty=b)
        elif what == "schedule":
            terms = FIRST, {source: [mw]}, {sink: [mw]}
            self._apply(Submit(who, Schedule(next(self.ids), *terms, all_or_none=move.all_or_none)))
        elif what == "right":
            self._apply(Submit(who, BuyRight(next(self.ids), source, sink, FIRST, 1, mw)))
        else:
            self._apply(Submit(who, WithdrawAll(next(self.ids))))

    def _register_others(self):
        for zone in self.grid.zones:
            for kind in "generator", "load":
                resource = Resource(f"{kind} {zone}", kind, zone, 500, f"owner of {kind}s")
                self._apply(Enact("op", Register("r", resource)))

    def _let_another_pay(self):
        """It pays the owners for a full path, and the price is then left to fall."""
        for mw in 20, *[400] * 4:
            self._bid("other", [Transmission(*self.route)], mw)
            self._round([])
        self._post_limits(150)
        self._bid("other", [Transmission(*self.route)], 20)
        self._round([])
        self.others_paid_usd = self._owners_usd()

    def _derate(self):
        self.is_derated = True
        self.played.append("derating")
        self._post_limits(self.rng.choice([0, 40, 80]))
        series = self.market.snapshot().series
        for path, (flow_mw, _) in series["path_flow_mw"].items():
            limit = "path_limit_mw" if flow_mw > 0 else "path_reverse_limit_mw"
            self.relief_mw += max(abs(flow_mw) - series[limit][path][0], 0) + 0.001

    def _post_limits(self, percent):
        paths = tuple(
            Path(
                x.name,
                x.limit_kw * percent // 100,
                x.reverse_limit_kw * percent // 100,
                x.factors_ppm,
            )
            for x in self.grid.paths
        )
        self._apply(PostGrids([GridEpoch(self.market.window.first, Grid(self.grid.zones, paths))]))

    def _unwind(self):
        self.played.append("unwinding")
        for who in self.group:
            self._apply(Submit(who, WithdrawAll(next(self.ids))))
        home, *others = self.grid.zones
        for _ in range(3):
            held_mw = self._held_mw(self.group)
            for zone in others:
                route = (zone, home) if held_mw[zone] > 0 else (home, zone)
                who = max(self.group, key=lambda x, z=zone: abs(self._held_mw([x])[z]))
                self._bid(who, [Transmission(*route)], abs(held_mw[zone]))
            self._round([])

    def _close(self):
        """Real time makes every position flat."""
        events = self._apply(EndRound(minute(-60)))
        self.relief_mw += sum(x.mw for _, x in events if isinstance(x, Curtailed))
        [schedule] = (x for _, x in events if isinstance(x, FinalSchedule))
        sold_kw = Counter()
        for x in schedule.injections:
            sold_kw[x.zone] += x.kw * (x.participant in self.group)
        if self.market.rules.real_time:
            self._apply(EndRound(minute(90)))
            for step in due_work(self.market, self.market.time):
                self._apply(step())
        if self.market.rules.real_time or not any(sold_kw.values()):
            self._judge()

    def _round(self, moves):
        for move in moves:
            self._make(move)
        self._apply(EndRound(self.market.time))
        if not self.is_derated:
            self.most_usd = max(self.most_usd, -self._owners_usd())
        if self._is_flat():
            self._judge()

    def _judge(self):
        # A contract and a refund are each due their part of what others have paid.
        share = 1 if self.has_contract or self.is_derated else OWNERS_SHARE
        bound_usd = share * self.others_paid_usd + BUY_BACK_PRICE * self.relief_mw
        gain_usd = sum(self.market.account(who).cash_usd for who in self.group)
        self.most_usd = max(self.most_usd, round(gain_usd - bound_usd, 4))

    def _is_flat(self):
        return not any(round(mw, 3) for mw in self._held_mw(self.group).values())

    def _held_mw(self, participants):
        held_mw = Counter()
        for who in participants:
            held_mw.update({z: mw[0] for z, mw in self.market.account(who).positions_mw.items()})
        return held_mw

    def _owners_usd(self):
        return self.market.account(TRANSMISSION_OWNERS).cash_usd

    def _bid(self, who, legs, mw, **terms):
        if mw > 0:
            self._apply(Submit(who, Bid(next(self.ids), tuple(legs), FIRST, round(mw, 3), **terms)))

    def _apply(self, command):
        return self.market.apply(command)


def search(seeds, **rules):
    """Each seed that breaks a bound, with the dollars by which it does."""
    return ((seed, usd) for seed in seeds if (usd := Game(seed, **rules).play()) > 0)


def main(strategies=10_000, first=0, edition=LATEST_EDITION):
    found = list(search(range(first, first + strategies), edition=edition))
    for seed, usd in sorted(found, key=lambda x: -x[1])[:5]:
        (game := Game(seed, edition)).play()
        print(f"Seed {seed} takes ${usd:,.2f} too much:", *game.played, sep="\n  ")
    print(f"{len(found)} of {strategies} strategies break a bound under edition {edition}")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
