"""Generated messages and case files that are wrong, against a real server and the real readers.

Usage: python -m tests.trials.malformed [MESSAGES [CASE FILES [SEED]]]
"""

import asyncio
import copy
import json
import logging
import random
import re
import sys
import tempfile
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

from tests.support.requests import EXAMPLES, prepared
from tests.support.scenarios import ROOT
from tests.support.servers import raw
from wepex.cli import _expected_errors, app

NAN = float("nan")
# Each is wrong wherever a value of the key's kind belongs.
WRONG = {
    str: [1, -2.5, True, [], ["a"], {}, {"a": 1}, None, "\ud800"],
    float: ["1", "", True, {}, [[1]], ["1"], [None], NAN, 1e308, -1e308, 10**400, float("inf")],
    list: ["a", True, {"a": 1}, None, [None], [[[]]], ["\0"], [NAN]],
    dict: ["a", 1, True, None, [1], {"\0": [1]}],
}
WRONG_TIMES = ["", "noon", "2026-07-20", "2026-13-01T00:00:00Z", "2026-07-20T00:00:01Z"]
WRONG_TIMES += ["2026-07-20T00:00:00", "0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59"]
NAMES = ("type", "product", "side", "zone", "from", "to", "resource", "service", "kind", "path")


def malformed_message(rng, message):
    text, roll = json.dumps(message), rng.random()
    if roll < 0.08:
        return text[: rng.randrange(len(text))]
    if roll < 0.12:
        return rng.randbytes(rng.randrange(200))
    if roll < 0.16:
        at = rng.randrange(len(text))
        return text[:at].encode() + rng.choice([b"\0", b"\xff", b"\x1b"]) + text[at:].encode()
    if roll < 0.18:
        return rng.choice([f"[{text}]", text * 2, json.dumps(text), "null", "1e999", "{}"])
    if roll < 0.19:
        depth = rng.choice([20, 1000, 20_000])
        return f'{{"x":{"[" * depth}{"]" * depth},{text[1:]}'
    if roll < 0.1902:
        return text + " " * 300_000
    message = copy.deepcopy(message)
    holder, key = rng.choice(list(_places(message)))
    if roll < 0.3:
        rng.choice([message, *(x for x, _ in _places(message) if "type" in x or "product" in x)])[
            rng.choice(["", "limit", "participant_", "__class__", "é" * 300])
        ] = 1
    elif roll < 0.35:
        del message[rng.choice(["type", "id"])]
    else:
        holder[key] = rng.choice(_wrong_values(key, holder[key]))
    return json.dumps(message)


def _places(value):
    for key, inner in value.items():
        yield value, key
        for item in inner if isinstance(inner, list) else [inner]:
            if isinstance(item, dict):
                yield from _places(item)


def _wrong_values(key, value):
    wrong = WRONG[float if isinstance(value, int) else type(value)]
    if key in ("hour", "time"):
        # A trip may begin at any second.
        return wrong + [x for x in WRONG_TIMES if key == "hour" or "01Z" not in x]
    return wrong + ["", "Nowhere", "\0", "x" * 5000] * (key in NAMES and isinstance(value, str))


def _state(live):
    greetings = live.market.greet("op", "operator"), live.market.greet("Gas")
    return live.market.state_hash(), greetings, len(live.tokens.lent())


async def try_messages(folder, count, seed):
    rng, codes = random.Random(seed), Counter()
    async with (
        prepared(folder) as live,
        raw(live, "Gas") as trader,
        raw(live, "op", "operator") as op,
    ):
        before = _state(live)
        for _ in range(count):
            roles, example = rng.choice(list(EXAMPLES.values()))
            socket, text = (trader if "trader" in roles else op), malformed_message(rng, example)
            await socket.send(text)
            answer = json.loads(await socket.recv())
            assert answer["type"] == "error", f"{text!r:.500} was answered with {answer}"
            codes[answer["code"]] += 1
        after = _state(live)
    assert after == before
    return dict(codes.most_common())


PIECES = [*"[]();,=:'%{}\n*/^-e.\0", "", "...", "NaN", "Inf", "-Inf", "0", "-1", "1e308", "1e-320"]
PIECES += ["99999999999999999999", "0.5", "mpc", "mpc.bus", "end", "function", "(" * 3000, "é"]
CASE_COMMANDS = [["grid", name] for name in ("flow", "losses", "prices")]
CASE_COMMANDS += [["grid", "lodf", "--outage", "1"], ["import", "matpower"]]
CASE_COMMANDS += [["grid", "ptdf", "--from-bus", "1", "--to-bus", "3"]]


def damaged_case(rng, text):
    for _ in range(rng.randint(1, 3)):
        tokens, lines, roll = re.findall(r"[\w.]+|\s+|.", text), text.split("\n"), rng.random()
        if roll < 0.7 and tokens:
            at = rng.choice([i for i, x in enumerate(tokens) if x.strip()] or [0])
            text = "".join([*tokens[:at], rng.choice(PIECES), *tokens[at + 1 :]])
        elif roll < 0.95:
            at = rng.randrange(len(lines))
            text = "\n".join([*lines[:at], *[lines[at]] * rng.choice([0, 2]), *lines[at + 1 :]])
        else:
            text = text[: rng.randrange(len(text) + 1)]
    return text


def try_cases(folder, count, seed, damage=damaged_case):
    """Each is either read, or refused with nothing written."""
    rng, outcomes, case = random.Random(seed), Counter(), folder / "case.m"
    original = (ROOT / "tests/trials/four-buses.m").read_text()
    for i in range(count):
        case.write_text(text := damage(rng, original), "utf-8")
        command, out = rng.choice(CASE_COMMANDS), folder / str(i)
        flags = ["--out", str(out)] if "import" in command else ["--json"]
        try:
            with redirect_stdout(said := StringIO()), redirect_stderr(StringIO()):
                app([*command, str(case), *flags], standalone_mode=False)
        except _expected_errors():
            assert not out.exists()
            outcomes["refused"] += 1
        except Exception as error:
            error.add_note(f"wepex {' '.join(command)}, on:\n{text[:3000]}")
            raise
        else:
            assert not re.search("NaN|Infinity", said.getvalue()), (command, text)
            outcomes["read"] += 1
    return dict(outcomes)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    messages, cases, seed = [*map(int, sys.argv[1:]), *(100_000, 10_000, 1)[len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as scratch:
        refusals = asyncio.run(try_messages(Path(scratch), messages, seed))
        print(f"{messages:,} messages changed nothing:", refusals)
        print(f"{cases:,} case files caused no crash:", try_cases(Path(scratch), cases, seed))
