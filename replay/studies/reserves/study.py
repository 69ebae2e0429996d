"""The reserve study: sequential against rational buyer, and one-part against two-part."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from math import fsum
from typing import NamedTuple

from exchange.protocol.base.units import KW_PER_MW, MILLICENTS_PER_USD, to_cents, to_kw
from iso.reserves.auction import Limit, Need, Offer, Purchase, rational_buyer, sequential
from iso.reserves.scoring import PaidOffer, one_part, two_part
from replay.io.errors import InputError, Progress, silent
from replay.io.tables import TableFile
from replay.io.tables.output import Cell
from replay.studies.findings import Findings, FindingsTable, quotient
from replay.studies.reserves.inputs import (
    QUALITIES,
    BidTable,
    RequiredKw,
    ReserveBid,
    ReserveMarket,
    read_requirements,
)

_AUCTION = (
    *("auction", "bought_mw", "shortfall_mw", "payment_usd", "charge_usd", "surplus_usd"),
    *("energy_mwh", "energy_usd", "total_usd"),
)
_MARKET = (
    *("auction", "service", "zone", "required_mw", "bought_mw", "shortfall_mw"),
    *("price_usd", "payment_usd", "charge_usd"),
)
_AWARD = (
    *("hour", "auction", "resource", "service", "zone"),
    *("mw", "price_usd", "payment_usd", "energy_mwh", "energy_usd"),
)


class EnergyTerms(NamedTuple):
    """The terms of the one-part and two-part auctions."""

    weight: Fraction
    kwh: int
    real_time_cents: int | None


class AuctionOutcome(NamedTuple):
    """An auction's `awards` by bid. With no `purchase`, nothing substitutes and buyers pay cost."""

    awards: list[PaidOffer]
    purchase: Purchase | None = None


class ReserveHour:
    """One hour's bids and requirements, which each auction clears."""

    def __init__(self, bids: list[ReserveBid], required_kw: RequiredKw) -> None:
        self.bids = bids
        zonal = {service for service, zone in required_kw if zone}
        homes = [(bid.service, bid.zone if bid.service in zonal else "") for bid in bids]
        # A market with bids and no requirement can still sell substitutes.
        self.markets = sorted({*required_kw, *homes}, key=_market_order)
        self.needs = [
            Need(required_kw.get((s, zone), 0), QUALITIES[s], frozenset([zone]) if zone else None)
            for s, zone in self.markets
        ]
        number = {market: n for n, market in enumerate(self.markets)}
        self.offers = [
            Offer(number[home], bid.zone, bid.kw, bid.cents)
            for bid, home in zip(bids, homes, strict=True)
        ]

    def clear(self, energy: EnergyTerms | None) -> dict[str, AuctionOutcome]:
        needs, offers, limits = self.needs, self.offers, _limits(self.bids)
        outcomes = {
            "sequential": self._outcome(sequential(needs, offers, limits)),
            "rational_buyer": self._outcome(rational_buyer(needs, offers, limits)),
        }
        if energy:
            cents = [bid.energy_cents for bid in self.bids]
            awards = one_part(needs, offers, limits, cents, energy.kwh, energy.real_time_cents)
            outcomes["one_part"] = AuctionOutcome(awards)
            awards = two_part(needs, offers, limits, cents, energy.kwh, energy.weight)
            outcomes["two_part"] = AuctionOutcome(awards)
        return outcomes

    def _outcome(self, purchase: Purchase) -> AuctionOutcome:
        bought = zip(self.offers, purchase.offer_kw, strict=True)
        awards = [PaidOffer(kw, purchase.cents[offer.need]) for offer, kw in bought]
        return AuctionOutcome(awards, purchase)


def _market_order(market: ReserveMarket) -> tuple[int, str]:
    return list(QUALITIES).index(market[0]), market[1]


def _limits(bids: list[ReserveBid]) -> list[Limit]:
    """A resource's upward bids share the most that it offers to any one service."""
    shared: dict[str, list[int]] = defaultdict(list)
    offered_kw: dict[str, Counter[str]] = defaultdict(Counter)
    for i, bid in enumerate(bids):
        if QUALITIES[bid.service] is not None:
            shared[bid.resource].append(i)
            offered_kw[bid.resource][bid.service] += bid.kw
    return [Limit(tuple(own), max(offered_kw[name].values())) for name, own in shared.items()]


class _Totals(NamedTuple):
    """The kW and money of one reserve market in one hour, or a sum of those."""

    required_kw: int
    bought_kw: int
    covered_kw: int
    payment_usd: float
    charge_usd: float
    energy_kwh: int
    energy_usd: float

    @property
    def shortfall_mw(self) -> float:
        return (self.required_kw - self.covered_kw) / KW_PER_MW

    @property
    def total_usd(self) -> float:
        return self.payment_usd + self.energy_usd


def study_reserves(
    file: TableFile,
    require: Sequence[str],
    requirements: TableFile | None,
    weight: float,
    energy_mwh: float,
    real_time_price: float | None,
    progress: Progress = silent,
) -> Findings:
    bids = BidTable(file)
    hours = read_requirements(require, requirements, bids)
    if energy_mwh and not bids.energy_services:
        raise InputError(f"--energy needs an energy_price for the upward bids in {file}")
    if real_time_price is not None and not energy_mwh:
        raise InputError("--real-time-price needs --energy")
    real_time_cents = None if real_time_price is None else to_cents(real_time_price)
    terms = EnergyTerms(Fraction(str(weight)), to_kw(energy_mwh), real_time_cents)
    energy = terms if bids.energy_services else None

    accounts: dict[str, dict[ReserveMarket, list[_Totals]]] = defaultdict(lambda: defaultdict(list))
    hourly, awards, is_underpaid = FindingsTable(("hour", *_MARKET)), FindingsTable(_AWARD), False
    with (progress if len(hours) > 1 else silent)("Clearing auctions", len(hours)) as advance:
        for name, required_kw in hours.items():
            hour = ReserveHour(bids.by_hour.get(name) or bids.by_hour[None], required_kw)
            for auction, outcome in hour.clear(energy).items():
                for market, account in _settle(hour, outcome):
                    accounts[auction][market].append(account)
                    hourly.add(name, auction, *_market_cells(market, account))
                for bid, award in zip(hour.bids, outcome.awards, strict=True):
                    if award.kw:
                        awards.add(name, auction, *_award_cells(bid, award))
                    if award.energy_kwh and award.energy_cents < (bid.energy_cents or 0):
                        is_underpaid = True
            advance(1)

    findings = _summary(accounts, len(hours), energy)
    findings.details = {"hours": hourly, "awards": awards}
    if is_underpaid:
        findings.notes.append("One-part calls some energy that is bid above the real-time price.")
    if left_out := len(bids.by_hour.keys() - hours.keys() - {None}):
        findings.notes.append(f"Left out, with no requirement: {left_out:,} of the bids' hours.")
    return findings


def _settle(hour: ReserveHour, outcome: AuctionOutcome) -> Iterator[tuple[ReserveMarket, _Totals]]:
    won: list[list[PaidOffer]] = [[] for _ in hour.needs]
    for offer, award in zip(hour.offers, outcome.awards, strict=True):
        if award.kw:
            won[offer.need].append(award)
    for n, (need, awards) in enumerate(zip(hour.needs, won, strict=True)):
        covered_kw = bought_kw = sum(award.kw for award in awards)
        charge_usd = payment_usd = fsum(_usd(award.kw, award.cents) for award in awards)
        if outcome.purchase:
            covered_kw = outcome.purchase.covered_kw[n]
            charge_usd = _usd(covered_kw, outcome.purchase.cents[n])
        energy_kwh = sum(award.energy_kwh for award in awards)
        energy_usd = fsum(_usd(award.energy_kwh, award.energy_cents) for award in awards)
        if need.kw or bought_kw:
            yield (
                hour.markets[n],
                _Totals(
                    need.kw, bought_kw, covered_kw, payment_usd, charge_usd, energy_kwh, energy_usd
                ),
            )


def _summary(
    accounts: dict[str, dict[ReserveMarket, list[_Totals]]], hours: int, energy: EnergyTerms | None
) -> Findings:
    auctions, markets, totals = FindingsTable(_AUCTION), FindingsTable(_MARKET), {}
    for auction, own in accounts.items():
        sums = {market: _sum(own[market]) for market in sorted(own, key=_market_order)}
        for market, account in sums.items():
            markets.add(auction, *_market_cells(market, account))
        total = totals[auction] = _sum(sums.values())
        auctions.add(auction, *_auction_cells(auction, total))
    saving_usd = totals["sequential"].payment_usd - totals["rational_buyer"].payment_usd
    extra_usd = totals["two_part"].total_usd - totals["one_part"].total_usd if energy else None
    return Findings(
        {"hours": hours, "rational_buyer_saving_usd": saving_usd, "two_part_extra_usd": extra_usd},
        {"auctions": auctions, "markets": markets},
        notes=list(_notes(totals, hours, energy)),
    )


def _notes(totals: dict[str, _Totals], hours: int, energy: EnergyTerms | None) -> Iterator[str]:
    yield "Compare sequential with the rational buyer by payment, which is for capacity alone."
    if energy is None:
        yield "No upward bid has an energy_price, so one-part and two-part are left out."
    else:
        yield "Compare one-part with two-part by total. One-part buys what sequential buys."
        yield f"Two-part ranks by capacity price + {float(energy.weight):g} x energy price."
        if not energy.kwh:
            yield "No energy is called, so two-part cannot save on it; give --energy."
        elif min(totals[a].energy_kwh for a in ("one_part", "two_part")) < energy.kwh * hours:
            yield "The capacity bought cannot always supply all of --energy."
    for first, second in ("sequential", "rational_buyer"), ("one_part", "two_part"):
        if first in totals and totals[first].covered_kw != totals[second].covered_kw:
            yield f"The shortfalls of {first} and {second} differ, so their costs do not compare."
    yield "Prices are per MW for an hour." + (" MW add up over the hours." if hours > 1 else "")


def _auction_cells(auction: str, total: _Totals) -> list[Cell]:
    money = total.payment_usd, total.charge_usd, total.charge_usd - total.payment_usd
    called = total.energy_kwh / KW_PER_MW, total.energy_usd, total.total_usd
    shown = called if auction in ("one_part", "two_part") else [None] * len(called)
    return [total.bought_kw / KW_PER_MW, total.shortfall_mw, *money, *shown]


def _market_cells(market: ReserveMarket, account: _Totals) -> list[Cell]:
    """The price is the mean paid, or the mean charged where only substitutes were bought."""
    required_kw, bought_kw, covered_kw, payment_usd, charge_usd, *_ = account
    usd, kw = (payment_usd, bought_kw) if bought_kw else (charge_usd, covered_kw)
    mw = required_kw / KW_PER_MW, bought_kw / KW_PER_MW, account.shortfall_mw
    price_usd = quotient(usd, kw / KW_PER_MW)
    return [market[0], market[1] or "all", *mw, price_usd, payment_usd, charge_usd]


def _award_cells(bid: ReserveBid, award: PaidOffer) -> list[Cell]:
    capacity = award.kw / KW_PER_MW, _usd(KW_PER_MW, award.cents), _usd(award.kw, award.cents)
    energy = award.energy_kwh / KW_PER_MW, _usd(award.energy_kwh, award.energy_cents)
    return [bid.resource, bid.service, bid.zone or None, *capacity, *energy]


def _usd(kw: int, cents: Fraction | int) -> float:
    return float(kw * cents / MILLICENTS_PER_USD)


def _sum(accounts: Iterable[_Totals]) -> _Totals:
    return _Totals._make(map(sum, zip(*accounts, strict=True)))
