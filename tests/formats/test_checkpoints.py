"""A market from a checkpoint is the market that it was made of, whatever its classes are called."""

import json
import re
import zlib
from collections import deque
from functools import partial

import msgspec
import numpy as np
import pytest

from exchange.journal.saved_parts import encode_parts, restore_parts
from exchange.monitor.monitor import MonitoredMarket
from replay.io.errors import silent
from replay.io.tables.conventions import Conventions
from replay.records.verification import verify
from replay.streams.formats.sources import Source
from tests.formats.kept import FORMATS, KEPT
from tests.support.servers import run_sql
from tests.trials.copies import Copy
from wepex.host.live import open_exchange

# Attributes that a market works out again when it needs them, or that last for one command.
WORKED_OUT = {
    *(
        "_accounts@TradeBooking",
        "_usd",
        "_leg_sets",
        "_epochs@Admission",
        "_mw",
        "_exposures",
        "_cents",
    ),
    *("_places@Registry", "_shares", "_spans", "version", "_bounds_for", "_bounds_cents", "_bands"),
    *("_fresh_for", "_load_kw", "_leeways", "_this_round", "_heap", "_departed", "queued"),
    *("_queues", "depth", "live_kw@StripBid", "live_hours", "_sizes@Monitor", "_registry_version"),
    *("_system", "_capacity", "taken", "_recorded", "_values@HourTable", "arrays", "cells"),
    *("_known", "_applies", "_may_begin", "_unbacked_kw", "_unused_kw"),
}


def commands_of(kept):
    recording = Source(Conventions().of(kept.stream)).recording
    batches = recording.batches(lambda count: None)
    return recording.setup, [command for batch in batches for _, command in batch.commands]


def is_empty(value):
    return isinstance(value, dict | int) and not value


def differences(one, other, place, seen):
    """Through every attribute, so that one which a part forgets to save is found."""
    if (id(one), id(other)) in seen or isinstance(one, partial) or one is other:
        return
    seen[id(one), id(other)] = one, other
    if isinstance(one, np.ndarray | memoryview):
        one, other = np.asarray(one).tobytes(), np.asarray(other).tobytes()
    if isinstance(one, dict):
        # Looking a key up in a defaultdict leaves an empty entry.
        keys = [key for x in (one, other) for key, value in x.items() if not is_empty(value)]
        pairs = [(one.get(key), other.get(key), f"[{key}]") for key in keys]
    elif isinstance(one, list | tuple | deque) and len(one) == len(other):
        pairs = [(a, b, f"[{i}]") for i, (a, b) in enumerate(zip(one, other, strict=True))]
    elif type(one) is type(other) and type(one).__module__.startswith(("exchange", "iso")):
        slots = getattr(one, "__struct_fields__", None) or getattr(one, "__slots__", ())
        names = {*slots, *getattr(one, "__dict__", ())} - WORKED_OUT
        names = [x for x in names if f"{x}@{type(one).__name__}" not in WORKED_OUT]
        pairs = [(getattr(one, name), getattr(other, name), f".{name}") for name in names]
    else:
        pairs = []
        yield from [place] * (one != other)
    for a, b, step in pairs:
        yield from differences(a, b, place + step, seen)


@pytest.mark.parametrize("kept", KEPT.values(), ids=KEPT)
def test_a_market_that_keeps_restarting_from_checkpoints_is_the_same_market(kept):
    setup, commands = commands_of(kept)
    new = partial(MonitoredMarket, setup, kept.scenario().price_rules.find, {})
    steady, restarted, every = new(), new(), len(commands) // 25 + 1
    for i, command in enumerate(commands):
        if i % every == 0:
            data, restarted = encode_parts(restarted.parts()), new()
            restore_parts(restarted.parts(), data)
            assert list(differences(steady, restarted, "market", {})) == []
            assert encode_parts(steady.parts()) == data
        events = [msgspec.json.encode(x.apply(command)) for x in (steady, restarted)]
        assert events[0] == events[1]
    assert restarted.state_hash() == kept.expected["state_hash"]
    assert restarted.monitor.alerts.in_order() == steady.monitor.alerts.in_order()


def with_kept_checkpoint(name, folder):
    """Made half-way through that market's journal. Return the market and its checkpoint's
    header."""
    kept, data = KEPT[f"release-1/{name}"], (FORMATS / f"checkpoint-2/{name}.bin").read_bytes()
    header = json.loads(data.partition(b"\n")[0])
    kept.unpack(folder)
    run_sql(folder, "DELETE FROM snapshot")
    run_sql(folder, "INSERT INTO snapshot VALUES (?, 0, ?)", header["records"], data)
    return kept, header


@pytest.mark.parametrize("name", ["forward", "reserves-energy"])
async def test_a_kept_checkpoint_leads_on_to_its_markets_last_state(name, tmp_path):
    kept, header = with_kept_checkpoint(name, tmp_path)
    database = tmp_path / "market.db"
    found = await verify(database, None, None, silent, start=database)
    assert (found.error, found.skipped_records) == (None, header["records"])
    assert found.state_hash == kept.expected["state_hash"]
    assert (await verify(database, None, None, silent)).error is None


async def test_a_checkpoint_names_no_class_and_no_module(tmp_path):
    kept = KEPT["release-1/reserves-energy"]
    async with open_exchange(kept.scenario(), kept.unpack(tmp_path), "fast"):
        pass
    data = b"".join(x for (x,) in run_sql(tmp_path, "SELECT data FROM snapshot ORDER BY rowid"))
    text = zlib.decompress(data.partition(b"\n")[2]).partition(b"\n")[0].decode()
    assert "ledger" in json.loads(text)
    assert not re.search(r"exchange\.|iso\.|numpy|Ledger|Saved|HourBid|ClosedHour", text)


def test_a_market_restarts_from_its_checkpoint_after_classes_are_renamed_and_moved(tmp_path):
    kept, header = with_kept_checkpoint("reserves-energy", tmp_path)
    copy = Copy(tmp_path / "source")
    [module] = [x for x in copy.sources() if "\nclass Ledger(" in x.read_text()]
    old = ".".join(module.relative_to(copy.folder).with_suffix("").parts)
    module.rename(copy.folder / "exchange/elsewhere.py")
    for file in copy.sources():
        text = file.read_text().replace(f"from {old} ", "from exchange.elsewhere ")
        copy.write(file, re.sub(r"\b(Ledger|_Saved|ClosedHour|HourBid)\b", r"\1Renamed", text))
    script = """if True:
        import asyncio, sys
        from pathlib import Path
        from exchange.elsewhere import LedgerRenamed
        from exchange.protocol.quotas import Quotas
        from replay.io.errors import silent
        from wepex.host.resuming import resume
        from replay.records.stores import open_store
        from replay.scenario.load import load_scenario

        async def main():
            scenario = load_scenario(sys.argv[1])
            async with open_store(Path(sys.argv[2])) as (journal, _):
                resumed = await resume(journal, scenario, "fast", Quotas(), silent)
            print(resumed.saved, resumed.state.market.state_hash())

        asyncio.run(main())"""
    run = copy.run("-c", script, kept.folder / "scenario", tmp_path / "market.db")
    assert run.stdout.split() == [str(header["records"]), kept.expected["state_hash"]], run.stderr
