"""The sessions that the engine has greeted, and where each recipient's messages go."""

from collections import Counter, defaultdict

from exchange.core.base.commands import EVERYONE
from exchange.journal.tokens import Identity
from exchange.server.link import Outlet, Receiver, SignIn
from exchange.server.rate_limits import Allowance


class Session:
    """A connection that has signed in."""

    def __init__(
        self, identity: Identity, sign_in: SignIn, outlet: Outlet, allowance: Allowance
    ) -> None:
        self.participant, self.role, self.digest, self.is_hosted = identity
        self.withdraw_on_disconnect, self.client_id = (
            sign_in.withdraw_on_disconnect,
            sign_in.client_id,
        )
        self.outlet = outlet
        self.allowance = allowance

    def charge(self, seconds: float) -> None:
        """Count this much of the engine's time against the participant's allowance."""
        self.allowance.seconds.owe(seconds)

    def routes(self) -> list[tuple[str, Receiver]]:
        """Each recipient whose messages it is sent, and where those go."""
        public, own = (EVERYONE, self.outlet.feed), (self.participant, self.outlet)
        return [public] if self.role == "observer" else [public, own]


class SessionTable:
    """The engine's sessions, as of the request that it is working on."""

    def __init__(self) -> None:
        # By participant; each session has the record and the event that it joined before.
        self.joined: defaultdict[str, dict[Session, tuple[int, int]]] = defaultdict(dict)
        # By recipient, each with the number of sessions that it serves.
        self.receivers: defaultdict[str, Counter[Receiver]] = defaultdict(Counter)

    def add(self, session: Session, record: int, event: int) -> None:
        self.joined[session.participant][session] = record, event
        for recipient, receiver in session.routes():
            self.receivers[recipient][receiver] += 1

    def remove(self, session: Session) -> None:
        del self.joined[session.participant][session]
        for recipient, receiver in session.routes():
            counts = self.receivers[recipient]
            counts[receiver] -= 1
            if not counts[receiver]:
                del counts[receiver]
