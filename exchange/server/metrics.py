"""What a server tells Prometheus. Anyone may read it, so it names no participant."""

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class Metrics:
    """A process's counters and gauges. Without an engine, it shows only those of connections."""

    def __init__(self, *, has_engine: bool = True) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"wepex_{name}", text, labels, registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"wepex_{name}", text, labels, registry=registry)

        def histogram(name: str, text: str) -> Histogram:
            return Histogram(f"wepex_{name}", text, buckets=_SECONDS, registry=registry)

        self.refused = counter("refused", "Requests and sign-ins that were refused", "code")
        self.dropped = counter("dropped", "Connections that the server ended", "reason")
        self.connections = gauge("connections", "Connections that are signed in", "role")
        if not has_engine:
            registry = CollectorRegistry()
        self.accepted = counter("accepted", "Requests that were carried out")
        self.repeated = counter("repeated", "Requests that came again, and got their first answer")
        self.fills = counter("fills", "Fills")
        self.leading = gauge("leading", "1 while this process runs the market")
        self.open_bids = gauge("open_bids", "Bids that rest")
        self.halted = gauge("halted", "1 while the whole market is halted")
        self.on_hold = gauge("on_hold", "1 while the market is on hold after a fault")
        self.market_time = gauge("market_time_seconds", "When the last round ended")
        self.records = gauge("journal_records", "Records in the journal")
        self.unsaved = gauge("unsaved_records", "Records that a restart would run again")
        self.journal_bytes = counter("journal_bytes", "Bytes added to the journal")
        self.commit_seconds = histogram("commit_seconds", "Time to write a batch to disk")
        self.round_seconds = histogram("round_seconds", "Time to end a round")

    def stand_by(self) -> None:
        """Let go of a market that is no longer the true one."""
        of_market = self.open_bids, self.halted, self.market_time, self.records, self.unsaved
        for gauge in (self.leading, self.on_hold, *of_market):
            gauge.set_function(float)

    def text(self) -> bytes:
        return generate_latest(self._registry)
