"""Small streams, and their replays in a small market."""

from textwrap import dedent

from replay.io.errors import silent
from replay.io.tables import Conventions
from replay.streams.formats.sources import Source
from replay.streams.offline import ReplayOptions, replay
from tests.support.scenarios import ROOT, write_scenario

SAMPLE = ROOT / "examples/sample-stream.csv"
HEADER = "time,participant,hour,zone,side,mw,price"
# Two hours before the gate of the hour at noon.
NINE, NOON, ONE = "2026-07-20T09:00:00Z", "2026-07-20T12:00:00Z", "2026-07-20T13:00:00Z"


def source(path, **conventions):
    return Source(Conventions(**conventions, given_as="flag").of(path))


def saved(folder, content, name="bids.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else dedent(content).strip().encode())
    return path


def replayed(path, conventions=None, **choices):
    return replay(source(path, **conventions or {}), ReplayOptions(**choices), silent)


def in_two_zones(folder, content, **choices):
    """North and South, with 100 MW between them and 24 open hours."""
    scenario = write_scenario(folder / "scenario", resources=None, costs=None)
    return replayed(saved(folder, content), scenario=str(scenario), **choices)
