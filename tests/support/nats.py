"""Real NATS servers on loopback."""

import hashlib
import json
import os
import random
import shutil
import socket
import subprocess
import time
import urllib.request
from contextlib import suppress

from exchange.cluster.address import NatsAddress


def find_nats_server():
    # Debian puts it where only root's path looks.
    path = f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin"
    return shutil.which(os.environ.get("WEPEX_NATS_SERVER", "nats-server"), path=path)


def free_port():
    """Below those that the system hands out, so that it stays free while its server restarts."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


class Node:
    def __init__(self, folder, name):
        self.name, self.folder, self.process = name, folder / name, None
        self.port, self.route_port, self.http_port = free_port(), free_port(), free_port()

    def configure(self, others, settings, storage):
        routes = ", ".join(f"nats://127.0.0.1:{x.route_port}" for x in others)
        cluster = f"cluster {{ name: c, listen: 127.0.0.1:{self.route_port}, routes: [{routes}] }}"
        self.folder.mkdir(parents=True)
        lines = (
            f"server_name: {self.name}",
            f"listen: 127.0.0.1:{self.port}",
            f"http: 127.0.0.1:{self.http_port}",
            f"jetstream {{ store_dir: {json.dumps(str(self.folder))}, {storage} }}",
            cluster if others else "",
            settings,
        )
        (self.folder / "nats.conf").write_text("\n".join(lines))

    def start(self):
        command = find_nats_server(), "-c", self.folder / "nats.conf"
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(command, stderr=log)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def report(self, path):
        """None if it does not answer, or is not well."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://127.0.0.1:{self.http_port}/{path}", timeout=5) as answer:
                return json.load(answer)
        except OSError as error:
            getattr(error, "close", int)()
            return None


class Nats:
    def __init__(self, folder, count, settings="", storage=""):
        self.nodes = [Node(folder, f"n{i}") for i in range(count)]
        for node in self.nodes:
            node.configure([x for x in self.nodes if x is not node], settings, storage)

    def __enter__(self):
        try:
            for node in self.nodes:
                node.start()
            self.wait_until_well()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        for node in self.nodes:
            if node.process is not None:
                node.kill()

    def wait_until_well(self):
        deadline = time.monotonic() + 120
        for node in self.nodes:
            while node.report("healthz") is None:
                is_coming = node.process.poll() is None and time.monotonic() < deadline
                assert is_coming, (node.folder / "log").read_text()
                time.sleep(0.05)

    def address(self, market):
        """Each folder stands for a market of its own."""
        if not isinstance(market, str):
            market = hashlib.sha256(bytes(market)).hexdigest()[:16]
        return NatsAddress(tuple(f"nats://127.0.0.1:{x.port}" for x in self.nodes), market)

    def leader_of(self, stream):
        for node in self.nodes * 1000:
            report = node.report("jsz?accounts=true&streams=true") or {}
            for account in report.get("account_details", ()):
                for x in account.get("stream_detail", ()):
                    if (x["name"], x["cluster"].get("leader")) == (stream, node.name):
                        return node
            time.sleep(0.02)
        raise AssertionError(f"{stream} has no leader")
