"""The ids that have been accepted, so that a request which is sent again is not carried out twice.

Each takes 20 bytes: a hash of the id, a checksum of the content, and its place in the order.
"""

import hashlib
import zlib
from bisect import bisect_left
from collections import defaultdict

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from exchange.core.base.part import Part
from exchange.protocol.base.units import IntArray
from exchange.protocol.codec import encode
from exchange.protocol.requests import Request

_MOST_UNSORTED = 4096

# A hash of the id, and a checksum of the content.
Receipt = tuple[int, int]


def receipt_for(request: Request) -> Receipt:
    key = hashlib.blake2b(request.id.encode(), digest_size=8).digest()
    return int.from_bytes(key, signed=True), zlib.crc32(encode(request))


class _ParticipantReceipts(Struct):
    """One participant's receipts. `marks` are hours, each with the `count` accepted by then."""

    recent: dict[int, int] = {}
    keys: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))
    serials: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))
    contents: NDArray[np.uint32] = field(default_factory=lambda: np.zeros(0, np.uint32))
    count: int = 0
    marks: list[tuple[int, int]] = []

    def sort_in(self, oldest_serial: int) -> None:
        keys = np.fromiter(self.recent, np.int64)
        order, is_kept = keys.argsort(), self.serials >= oldest_serial
        kept_keys = self.keys[is_kept]
        at, contents = kept_keys.searchsorted(keys[order]), np.array([*self.recent.values()])
        self.keys = np.insert(kept_keys, at, keys[order])
        self.contents = np.insert(self.contents[is_kept], at, contents[order])
        self.serials = np.insert(self.serials[is_kept], at, self.count - len(keys) + order)
        self.recent = {}


class _Saved(Struct):
    """The receipts in a checkpoint."""

    hour: int
    by_participant: dict[str, _ParticipantReceipts]


class Receipts(Part[_Saved]):
    """The receipts of each participant's last `most` requests, kept for `hours` at the longest."""

    def __init__(self, most: int, hours: int) -> None:
        self.most = most
        self._hours = hours
        self._hour = 0
        self._by_participant: defaultdict[str, _ParticipantReceipts] = defaultdict(
            _ParticipantReceipts
        )

    def save(self) -> _Saved:
        return _Saved(self._hour, self._by_participant)

    def restore(self, saved: _Saved) -> None:
        self._hour = saved.hour
        self._by_participant.update(saved.by_participant)

    def content(self, participant: str, key: int) -> int | None:
        """The checksum of the request that was accepted with this id, if one was."""
        if (own := self._by_participant.get(participant)) is None:
            return None
        if (content := own.recent.get(key)) is not None or not len(own.keys):
            return content
        at = bisect_left(keys := own.keys.data, key)
        return int(own.contents[at]) if at < len(keys) and keys[at] == key else None

    def add(self, participant: str, receipt: Receipt) -> None:
        own, (key, content) = self._by_participant[participant], receipt
        own.recent[key] = content
        own.count += 1
        if len(own.recent) >= _MOST_UNSORTED:
            own.sort_in(own.count - self.most)

    def follow(self, hour: int) -> None:
        if hour == self._hour:
            return
        self._hour = hour
        for participant, own in list(self._by_participant.items()):
            own.marks.append((hour, own.count))
            expired = 0
            while own.marks[0][0] <= hour - self._hours:
                expired = own.marks.pop(0)[1]
            if expired == own.count:
                del self._by_participant[participant]
            else:
                own.sort_in(max(expired, own.count - self.most))
