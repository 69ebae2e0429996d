"""From `--set KEY=A,B` to the overrides of each combination."""

import re
from collections.abc import Iterator, Sequence
from itertools import product
from math import prod

from replay.io.errors import InputError
from replay.scenario.settings import bot_option_of, setting_of

MOST_RUNS = 100_000

# A quote opens a string only where a TOML value can begin, so O'Hare is plain text.
_TOKEN = re.compile(r"""(?:^|(?<=[,\[]))\s*(?:"(?:\\.|[^"\\])*"|'[^']*')|.""", re.DOTALL)


def combinations(options: Sequence[str], seeds: int) -> list[tuple[str, ...]]:
    """The overrides that `simulate` would be given for each. The last setting varies fastest."""
    overrides: dict[str, list[str]] = {}
    for option in options:
        key, _, text = option.partition("=")
        if key.strip().casefold() in ("seed", "seeds"):
            raise InputError(f"--set {option}: the seed is not a setting; use --seeds N")
        name = key.strip() if bot_option_of(option)[0] else setting_of(option)[1]
        if name in overrides:
            raise InputError(f"--set {option}: {name} is set twice; write it as {name}=A,B")
        overrides[name] = [f"{name}={value}" for value in _values(option, text)]
        if len(set(overrides[name])) < len(overrides[name]):
            raise InputError(f"--set {option}: has a value twice")
    if (runs := seeds * prod(map(len, overrides.values()))) > MOST_RUNS:
        raise InputError(f"--set and --seeds make {runs:,} runs, and the most is {MOST_RUNS:,}")
    return list(product(*overrides.values()))


def _values(option: str, text: str) -> Iterator[str]:
    """A comma within brackets or quotes belongs to its value."""
    depth, start = 0, 0
    for token in _TOKEN.finditer(text + ","):
        depth += (token[0] == "[") - (token[0] == "]")
        if token[0] == "," and not depth:
            if not (value := text[start : token.start()].strip()):
                raise InputError(f"--set {option}: has an empty value")
            yield value
            start = token.end()
    if depth:
        raise InputError(f"--set {option}: its brackets do not match")
