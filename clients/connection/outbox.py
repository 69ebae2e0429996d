"""A client's requests, sent within the exchange's quotas and kept until they are answered."""

import asyncio
from collections import deque

from msgspec import Struct
from websockets.asyncio.client import ClientConnection

from exchange.protocol.codec import MAX_REQUEST_BYTES, encode
from exchange.protocol.messages import Ended, Error, Message, Refused
from exchange.protocol.quotas import QUERY_REQUESTS, Quotas, TokenBucket, weight
from exchange.protocol.requests import GetStatements, Withdraw

# The two clocks do not see a request at the same moment.
_SHARE_OF_RATE = 0.9
_MOST_IN_FLIGHT = 2000

# A request's id, and whether it is a withdrawal, which has its bid's.
_Key = tuple[str, bool]


class Outbox:
    """A client's requests that are yet to be sent or answered."""

    def __init__(self) -> None:
        # Each with what it counts for against the rate limit, in the order of sending.
        self._unanswered: dict[_Key, tuple[bytes, int]] = {}
        self._unsent: deque[_Key] = deque()
        self._has_changed = asyncio.Event()
        self.is_sent = asyncio.Event()
        self.is_sent.set()

    def put(self, request: Struct, request_id: str) -> None:
        # Encoded here, so that a value with no JSON form fails in the caller's hands.
        if len(text := encode(request)) > MAX_REQUEST_BYTES:
            raise Refused("too_large", None, f"a request has at most {MAX_REQUEST_BYTES:,} bytes")
        if (key := (request_id, isinstance(request, Withdraw))) not in self._unanswered:
            requests = QUERY_REQUESTS if isinstance(request, GetStatements) else weight(text)
            self._unanswered[key] = text, requests
            self._unsent.append(key)
            self.is_sent.clear()
            self._has_changed.set()

    def note_answer(self, answer: Message, request_id: str) -> None:
        """Forget the request that this answers. A bid is answered before its withdrawal is."""
        if not isinstance(answer, Ended) and (request_id, False) in self._unanswered:
            del self._unanswered[request_id, False]
        elif isinstance(answer, Ended | Error):
            self._unanswered.pop((request_id, True), None)
        self._has_changed.set()

    async def write(self, socket: ClientConnection, quotas: Quotas | None) -> None:
        """Send all that is unanswered, and then whatever comes."""
        now = asyncio.get_running_loop().time
        rate = _SHARE_OF_RATE * (quotas or Quotas(requests_per_second=10**9)).requests_per_second
        bucket = TokenBucket(rate, rate, now())
        most = min(_MOST_IN_FLIGHT, rate, (quotas or Quotas()).remembered_ids)
        self._unsent = unsent = deque(self._unanswered)
        while True:
            if not unsent or len(self._unanswered) - len(unsent) >= most:
                if not unsent:
                    self.is_sent.set()
                self._has_changed.clear()
                await self._has_changed.wait()
            elif entry := self._unanswered.get(unsent.popleft()):
                if (left := bucket.take(entry[1], now())) < 0:
                    await asyncio.sleep(-left / rate)
                await socket.send(entry[0], text=True)
