"""The markets that each release recorded, unpacked for a test."""

import base64
import json
import tarfile
from pathlib import Path

from exchange.cluster.nats import connected
from replay.scenario.load import load_scenario

FORMATS = Path(__file__).parent


class Kept:
    """`expected` is what the release itself said of the market."""

    def __init__(self, folder):
        self.folder, self.name = folder, f"{folder.parent.name}/{folder.name}"
        self.stream = folder / "stream.jsonl.gz"
        self.expected = json.loads((folder / "expected.json").read_text())

    @property
    def is_on_nats(self):
        with tarfile.open(self.folder / "market.tar.xz") as archive:
            return archive.next().name == "nats.jsonl"

    def scenario(self, *overrides):
        return load_scenario(self.folder / "scenario", overrides)

    def unpack(self, folder):
        """Return the database, if it has one."""
        with tarfile.open(self.folder / "market.tar.xz") as archive:
            for member in archive:
                (folder / member.name).write_bytes(archive.extractfile(member).read())
        return folder / "market.db"

    async def put_on(self, nats, folder):
        """Under a name of its own, since one server holds the markets of many tests."""
        self.unpack(folder)
        address = nats.address(folder)
        lines = (folder / "nats.jsonl").read_text().splitlines()
        async with connected(address) as bus:
            for line in map(json.loads, lines):
                if "stream" in line:
                    name = line["stream"].replace("kept", address.market)
                    subjects = [x.replace("kept", address.market) for x in line["subjects"]]
                    await bus.jetstream.add_stream(name=name, subjects=subjects)
                else:
                    subject = line["subject"].replace("kept", address.market)
                    # The checks that it was first stored with are of that server's numbering.
                    own = {k: v for k, v in (line["headers"] or {}).items() if "Wepex" in k}
                    data = base64.b64decode(line["data"])
                    await bus.jetstream.publish(subject, data, headers=own or None)
        return address


KEPT = {x.name: x for x in (Kept(x.parent) for x in sorted(FORMATS.glob("*/*/expected.json")))}
