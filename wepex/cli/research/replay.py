import json
import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from replay.io.errors import InputError
from wepex.cli.common.options import (
    SIMULATED_BOT_SECONDS,
    Bots,
    BotSeconds,
    Json,
    Overrides,
    make_folder,
    read_time,
    token_from_environment,
)
from wepex.cli.common.table_options import reads_tables

if TYPE_CHECKING:
    from replay.io.tables import Conventions
    from replay.streams.offline import ReplayResult
    from replay.streams.outcome import HourPrice

_what_if = partial(typer.Option, rich_help_panel="What if")
_live = partial(typer.Option, rich_help_panel="Into a live exchange")
_HOURS_SHOWN, _ZONES_SHOWN, _ACCOUNTS_SHOWN = 25, 8, 20


@reads_tables
def replay(
    file: Annotated[
        str, typer.Argument(help="A database, a nats:// URL, JSON Lines, or a table of bids.")
    ],
    scenario: Annotated[
        str | None, typer.Option(help="The market that bids go into.", show_default="california")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop then, and show the market's state.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the tables here.")] = None,
    overrides: Overrides = None,
    bot: Bots = None,
    bots: Annotated[bool, _what_if("--bots", help="Add the scenario's own bots.")] = False,
    without: Annotated[
        list[str] | None, _what_if(metavar="NAME", help="Leave a participant out.")
    ] = None,
    seed: Annotated[
        int | None, _what_if(min=0, help="The seed; by default a recorded market's own, or 1.")
    ] = None,
    baseline: Annotated[bool, _what_if(help="Compare with a run without changes.")] = True,
    bot_seconds: BotSeconds = SIMULATED_BOT_SECONDS,
    url: Annotated[str | None, _live(help="The exchange; WEPEX_TOKEN signs in.")] = None,
    speed: Annotated[
        float | None,
        _live(min=0, help="The multiple of the stream's pace; 0 for no waits.", show_default="1"),
    ] = None,
    shift: Annotated[bool, _live("--shift", help="Move the bids' hours to the open ones.")] = False,
    tokens: Annotated[
        Path | None, _live(metavar="FILE", help="A table of participant and token.")
    ] = None,
    as_json: Json = False,
    *,
    conventions: "Conventions",
) -> None:
    """Replay recorded bids or a recorded market, offline or into a live exchange."""
    from replay.records.stores import read_store_address
    from replay.streams import offline, sending
    from replay.streams.formats.sources import Source
    from wepex.cli.common.terminal import keeping_json_clean, print_figures, progress_bar

    for_live = {"--speed": speed is not None, "--shift": shift, "--tokens": tokens}
    for_offline = {"--at": at, "--out": out, "--set": overrides, "--bot": bot, "--bots": bots}
    for_offline |= {"--without": without, "--seed": seed is not None}
    for_offline |= {"--scenario": scenario, "--no-baseline": not baseline}
    for flag, value in (for_live if url is None else for_offline).items():
        if value:
            raise InputError(f"{flag} {'needs' if url is None else 'does not go with'} --url")
    if speed is not None and math.isnan(speed):
        raise InputError("--speed must be a number")
    location = read_store_address(file)
    source = Source(conventions.of(location) if isinstance(location, Path) else location)

    if url is not None:
        listed = sending.read_tokens(conventions.of(tokens)) if tokens else {}
        token = token_from_environment(next(iter(listed.values()), ""))
        pace = 1.0 if speed is None else speed
        to = sending.Destination(url=url, token=token, tokens=listed, speed=pace, shift=shift)
        figures, closed = sending.send(source, to, progress_bar)
        print_figures(figures, as_json, **({"closing_prices": closed} if as_json else {}))
        return

    options = offline.ReplayOptions(
        scenario=scenario,
        overrides=overrides or (),
        bots=bot or (),
        own_bots=bots,
        without=without or (),
        seed=seed,
        at=None if at is None else read_time("--at", at, conventions),
        out=out,
        baseline=baseline,
        bot_seconds=bot_seconds,
    )
    if out is not None:
        make_folder(out)
        is_beside = isinstance(location, Path) and out.resolve() == location.resolve().parent
        if is_beside and source.name in offline.TABLES:
            raise InputError(f"--out {out}: would write over {source.name}")
    with keeping_json_clean(as_json):
        result = offline.replay(source, options, progress_bar)
    (_print_json if as_json else _print_text)(result, at is not None)


def _print_json(result: "ReplayResult", with_state: bool) -> None:
    from msgspec import to_builtins

    found = result.summary.figures | {
        "closing_prices": result.summary.closing_prices,
        "refusals": dict(result.outcome.requests.refused),
        "failed_bots": result.outcome.failed_bots,
    }
    extra: dict[str, object] = {"state": result.state} if with_state else {}
    if result.baseline is not None:
        before = result.baseline.figures | {"closing_prices": result.baseline.closing_prices}
        extra |= {"baseline": before, "differences": result.differences}
    print(json.dumps(to_builtins(found | extra)))


def _print_text(result: "ReplayResult", with_state: bool) -> None:
    from exchange.protocol.base.hours import hour_name
    from replay.streams.differences import dollars
    from replay.streams.results import open_prices
    from wepex.cli.common.terminal import print_figures

    _print_prices("Closing prices", result.summary.closing_prices)
    if with_state and (state := result.state):
        posted = list(open_prices(state))
        traded = {x.hour for x in posted if x.traded_mw}
        shown = [x for x in posted if x.hour in traded or not traded]
        _print_prices(f"Posted prices at {hour_name(state.time)}", shown)
        for name, account in list(state.accounts.items())[:_ACCOUNTS_SHOWN]:
            mwh = sum(map(sum, account.positions_mw.values()))
            held = f"net {'bought' if mwh >= 0 else 'sold'} in open hours {abs(mwh):,.3f} MWh"
            cash, bids = dollars(account.cash_usd), len(account.open_bids)
            print(f"{name}: cash {cash}; {held}; open bids {bids}")
        if (more := len(state.accounts) - _ACCOUNTS_SHOWN) > 0:
            print(f"and {more:,} more participants, in --json and --out")
    print_figures(result.summary.figures, False, failed_bots=result.outcome.failed_bots)
    for code, count in result.outcome.requests.refused.items():
        print(f"Refused as {code}: {count:,}")
    if result.differences is not None:
        print(*result.differences.lines(), sep="\n")


def _print_prices(title: str, prices: "list[HourPrice]") -> None:
    from exchange.protocol.base.hours import hour_name
    from replay.io.tables.output import aligned

    by_place = {(x.hour, x.zone): f"{x.price:,.2f}" for x in prices}
    hours = list(dict.fromkeys(x.hour for x in prices))
    zones = list(dict.fromkeys(x.zone for x in prices))
    if not prices:
        return
    rows = [["Hour (UTC)", *zones[:_ZONES_SHOWN]]]
    for hour in hours[:_HOURS_SHOWN]:
        rows.append([hour_name(hour), *(by_place.get((hour, x), "") for x in zones[:_ZONES_SHOWN])])
    print(f"{title} ($/MWh)", *aligned(rows, [True] * len(rows[0])), sep="\n")
    if hours[_HOURS_SHOWN:] or zones[_ZONES_SHOWN:]:
        print(f"All {len(hours):,} hours and {len(zones)} zones are in --json and --out")
    print()
