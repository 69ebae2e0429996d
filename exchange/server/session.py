"""A connection that has signed in, as the engine knows it."""

from exchange.journal.tokens import Identity
from exchange.server.link import Caller, Outlet
from exchange.server.rate_limits import Share


class Session:
    def __init__(self, identity: Identity, caller: Caller, outlet: Outlet, share: Share) -> None:
        self.participant, self.role, self.digest, self.is_hosted = identity
        self.is_tethered, self.client_id = caller.is_tethered, caller.client_id
        self.outlet = outlet
        self.share = share

    def charge(self, seconds: float) -> None:
        """The engine has spent this long on it."""
        self.share.seconds.owe(seconds)
