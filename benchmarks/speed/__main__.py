"""Speed, with each peer and ceiling measured in the same run. Every figure is a median.

Usage: python benchmarks/speed [PART...] [--repeats 3] [--rts-gmlc FOLDER]
It needs `pip install -e ".[bench]"`, and the weeks need the RTS-GMLC data.
"""

import argparse
import logging
import resource

import core
import flow
import numpy as np
import scaling
import settled
import weeks
import wire

from wepex.cli import collect_seldom


def medians(args, measure):
    return np.median([measure() for _ in range(args.repeats)], axis=0)


def row(what, figure, target="", is_met=None):
    verdict = {True: "met", False: "missed", None: ""}[is_met if is_met is None else bool(is_met)]
    print(f"| {what} | {figure} | {target} | {verdict} |", flush=True)


def core_part(args):
    """A rate and its peer's are taken in turn, and each pair gives a ratio."""
    first = core.first_hour()
    week = flow.hour_bids(100_000, first)
    one_book = flow.hour_bids(100_000, first, 1, flow.ZONES[:1])
    for what, bids, per_round, peers, hours, least in (
        ("One-hour bids in one book", one_book, 10_000, one_book, 1, 1),
        ("One-hour bids in 504 books", week, 10_000, week, 1, 1),
        ("Flat strips at the posted price", flow.blocks(6000, first), 200, week, 168, 20),
        ("Shaped standing strips", flow.shaped_strips(3000, first), 200, week, 168, 20),
    ):
        commands, pairs = core.commands_of(bids, per_round), []
        for _ in range(2 * args.repeats + 1):
            own = len(bids) * hours / core.own_seconds(commands)
            pairs.append((own, peer := len(peers) / core.peer_seconds(peers), own / peer))
        own, peer, ratio = np.median(pairs, axis=0)
        share, fills, state_hash = core.outcome(commands)
        what += f" ({share:.0%} filled, {fills:.1f} fills each, {state_hash[:8]})"
        figure = f"{own:,.0f} bid-hours/s, {ratio:.2f} x the peer's {peer:,.0f}"
        row(what, figure, f"{least} x", ratio >= least)


def wire_part(args):
    def pair():
        own, bare = wire.exchange_rate(flow.hour_bids, 100_000), wire.bare_rate(200_000)
        return own, bare, own / bare

    rows, commit_ms = medians(args, wire.disk_rate)
    row("aiosqlite alone", f"{rows:,.0f} rows/s; p99 of a commit {commit_ms:.1f} ms")
    own, bare, share = medians(args, pair)
    row("One-hour bids", f"{own:,.0f}/s, {share:.0%} of the bare {bare:,.0f}", "40%", share >= 0.4)
    for what, *terms in (
        ("Flat strips", flow.blocks, 10_000),
        ("Shaped standing strips", flow.shaped_strips, 3000),
    ):
        rate = 168 * medians(args, lambda terms=terms: wire.exchange_rate(*terms))
        row(what, f"{rate:,.0f} bid-hours/s", "500,000", rate >= 500_000)


def latency_part(args):
    for what, kind in (("posted-price", "posted"), ("standing", "gtc")):
        median, p99, most, quick = medians(args, lambda kind=kind: wire.waits_ms(kind, 2000, 32))
        figure = f"median {median:.1f} ms, p99 {p99:.1f}, longest {most:.0f}; {quick:.1%} in 10"
        row(f"2,000 {what} bids/s", figure, "p99 10 ms", p99 <= 10)


def subscribers_part(args):
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(4096, most_files), most_files))
    ms, kb = medians(args, lambda: wire.fan_out(1000))
    row(f"A round of {kb:.0f} kB to 1,000 subscribers", f"{ms:.0f} ms", "250 ms", ms <= 250)


def scaling_part(args):
    for what, term, size in (
        ("Participants", "participants", 40),
        ("Resting one-hour bids", "resting", 30_000),
        ("Resting strips", "resting_strips", 1000),
        ("Days", "days", 7),
    ):
        terms = {term: size}, {term: 10 * size}
        small, large = medians(args, lambda terms=terms: [scaling.seconds(**x) for x in terms])
        figure = f"{small:.1f} s to {large:.1f} s, {large / small:.1f} x"
        row(f"{what}, {size:,} to {10 * size:,}", figure, "about 10 x", large <= 11 * small)


def settled_part(args):
    share, mb = settled.costs(args.repeats)
    row("A settled market", f"{share:.2%} of a core, {mb:.1f} MB of journal a day")


def weeks_part(args):
    if args.rts_gmlc is None:
        row("Weeks", "not run: give --rts-gmlc FOLDER")
        return
    for what, flags, most in (
        ("Three-zone convex week", ["--model", "convex"], 10),
        ("21-zone convex week", ["--model", "convex", "--zones", "zone"], 60),
        ("Full week", [], 90),
    ):
        runs = [weeks.simulate(args.rts_gmlc, flags) for _ in range(args.repeats)]
        seconds, mb = np.median([run[:2] for run in runs], axis=0)
        [state_hash] = {run[2] for run in runs}
        figure, target = f"{seconds:.1f} s, {mb:.0f} MB", f"{most} s, 1 GB"
        row(f"{what} ({state_hash[:8]})", figure, target, seconds <= most and mb < 1024)


PARTS = {name[:-5]: part for name, part in globals().items() if name.endswith("_part")}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rts-gmlc", metavar="FOLDER")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}; the parts are {', '.join(PARTS)}")
    collect_seldom()
    logging.getLogger("wepex").setLevel(logging.ERROR)
    print("| | Measured | Target | |\n|---|---|---|---|")
    for name in arguments.parts or PARTS:
        PARTS[name](arguments)
