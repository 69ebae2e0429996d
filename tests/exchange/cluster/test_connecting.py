"""Addresses, credentials and TLS."""

import pytest
import trustme

from exchange.cluster.address import NatsAddress, read_address
from exchange.cluster.nats import connected
from exchange.journal.records import JournalError
from replay.io.errors import InputError, silent
from replay.records.stores import choose_store_address
from replay.records.verification import verify
from tests.support.nats import Nats, free_port
from tests.support.scenarios import ROOT, TWO_ZONES, write_scenario
from tests.support.servers import Process, ServerProcess
from wepex import Client


@pytest.mark.parametrize(
    ("text", "servers", "market"),
    [
        ("nats://a", ["nats://a:4222"], "wepex"),
        ("a:1, b/", ["nats://a:1", "nats://b:4222"], "wepex"),
        ("TLS://a:1,[::1]:2/pilot-2", ["tls://a:1", "tls://[::1]:2"], "pilot-2"),
        ("nats://a/x,nats://b/x", ["nats://a:4222", "nats://b:4222"], "x"),
    ],
)
def test_an_address_names_nodes_and_a_market(text, servers, market):
    address = NatsAddress(tuple(servers), market)
    assert read_address(text) == read_address(str(address)) == address


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("ws://a:8168", "not a NATS URL"),
        ("nats://a:port", "not a NATS URL"),
        ("nats://a,", "not a NATS URL"),
        ("nats://a/x,b/y", "more than one market"),
        ("nats://a/My.Market", "small letters"),
        ("nats://me:secret@a", "^a NATS URL takes no password(?!.*secret)"),
    ],
)
def test_a_bad_address_is_named(text, complaint):
    with pytest.raises(JournalError, match=complaint):
        read_address(text)


@pytest.mark.parametrize(("db", "nats"), [(None, None), ("m.db", "nats://a"), ("nats://a", None)])
def test_a_market_is_in_a_file_or_on_nats(db, nats):
    with pytest.raises(InputError, match="--nats"):
        choose_store_address(db, nats)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr("exchange.cluster.address.find_spec", lambda name: None)
    with pytest.raises(JournalError, match=r"\.\[nats\]"):
        read_address("nats://a")


@pytest.mark.parametrize(
    ("name", "value", "complaint"),
    [
        ("NATS_TOKEN", "t", "cannot connect to NATS: connection refused"),
        ("NATS_USER", "me", "go together"),
        ("NATS_CREDS", "absent", "NATS_CREDS: names no file"),
        ("NATS_CREDS", str(ROOT / "README.md"), "needs a .creds file"),
        ("NATS_CA", __file__, "NATS_CA: needs a PEM"),
        ("NATS_CERT", __file__, "NATS_CERT: needs a PEM"),
        ("NATS_KEY", __file__, "needs NATS_CERT"),
    ],
)
async def test_a_failure_to_connect_is_named(monkeypatch, name, value, complaint):
    monkeypatch.setenv(name, value)
    with pytest.raises(JournalError, match=complaint):
        await connected(read_address(f"127.0.0.1:{free_port()}")).__aenter__()


def secure_cluster(folder):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "authority.pem")
    (certificate := authority.issue_cert("127.0.0.1")).private_key_pem.write_to_path(
        folder / "node.key"
    )
    certificate.cert_chain_pems[0].write_to_path(folder / "node.pem")
    nats = Nats(folder, 3)
    for node in nats.nodes:
        second, third = (x for x in nats.nodes if x is not node)
        text = (ROOT / "examples/nats.conf").read_text() + f"http: 127.0.0.1:{node.http_port}"
        for old, new in {
            "n1.example.org:4222": f"127.0.0.1:{node.port}",
            "n1.example.org:6222": f"127.0.0.1:{node.route_port}",
            "n2.example.org:6222": f"127.0.0.1:{second.route_port}",
            "n3.example.org:6222": f"127.0.0.1:{third.route_port}",
            "name: n1": f"name: {node.name}",
            "/var/lib/nats": str(node.folder),
            "/etc/nats": str(folder),
        }.items():
            text = text.replace(old, new)
        (node.folder / "nats.conf").write_text(text)
    return nats


@pytest.mark.long
async def test_the_example_cluster_takes_each_part_only_with_its_credentials(
    nats_server, tmp_path, monkeypatch
):
    def sign_in_as(user, password=None):
        monkeypatch.setenv("NATS_USER", user)
        monkeypatch.setenv("NATS_PASSWORD", password or f"secret_of_{user}")

    async def complaint():
        return (await verify(address, None, None, silent)).error

    for user in ("engine", "gateway"):
        monkeypatch.setenv(f"{user.upper()}_PASSWORD", f"secret_of_{user}")
    with secure_cluster(tmp_path) as nats:
        address = read_address(str(nats.address("wepex")).replace("nats:", "tls:"))
        sign_in_as("engine")
        assert "NATS_CA can name a certificate" in await complaint()
        monkeypatch.setenv("NATS_CA", str(tmp_path / "authority.pem"))
        toml = TWO_ZONES["scenario.toml"].replace("[market]", "[market]\ncredit_usd = 1e6")
        scenario, logs = write_scenario(tmp_path / "scenario", toml=toml), tmp_path / "both.log"
        async with ServerProcess(scenario, address, log=logs) as engine:
            token = await engine.token("ann")
            sign_in_as("engine", "guess")
            assert "authorization violation" in await complaint()
            sign_in_as("gateway")
            assert "permissions violation" in await complaint()
            async with (
                Process(logs, "gateway", "--nats", str(address)) as gateway,
                Client(gateway.url, token) as ann,
            ):
                await ann.confirm(ann.trader.buy("South", 1, ann.market.hours[3], limit=5))
    assert [x.process.returncode for x in (engine, gateway)] == [0, 0]
    assert [x in logs.read_text() for x in ("ann signed in", "secret_of", "WARNING")] == [1, 0, 0]
