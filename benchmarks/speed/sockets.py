"""A client that costs almost nothing, so that it is the server which is measured."""

import re
import socket
import struct

from exchange.protocol.codec import encode
from exchange.protocol.requests import PROTOCOL_VERSION, Hello
from exchange.server.listener import LOOPBACK

UPGRADE = (
    b"GET / HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)
_ACCEPTED = re.compile(rb'{"type":"accepted","id":"([^"]+)"}')
_LONGEST_ANSWER = 64


def frame(request):
    """Its mask is zero, which the server has to apply like any other."""
    text = encode(request)
    if len(text) < 126:
        return struct.pack("!BBI", 0x81, 0x80 | len(text), 0) + text
    return struct.pack("!BBHI", 0x81, 0x80 | 126, len(text), 0) + text


class Line:
    def __init__(self, port, token=None):
        self.socket = socket.create_connection((LOOPBACK, port), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.fileno = self.socket.fileno
        self._unread = bytearray()
        self.socket.sendall(UPGRADE)
        assert b" 101 " in self.socket.recv(4096)
        if token:
            self.socket.sendall(frame(Hello(PROTOCOL_VERSION, token)))
            while not any(text.startswith(b'{"type":"account"') for text in self.messages()):
                pass

    def close(self):
        self.socket.close()

    def accepted(self):
        """The ids in what has come, found without taking the frames apart."""
        data, seen = self._read(), 0
        assert b'{"type":"error"' not in data, data[data.index(b'{"type":"error"') :][:200]
        ids = []
        for match in _ACCEPTED.finditer(data):
            ids.append(match[1].decode())
            seen = match.end()
        del data[: max(seen, len(data) - _LONGEST_ANSWER)]
        return ids

    def messages(self):
        """Those that have come whole."""
        data, texts = self._read(), []
        while len(data) >= 10:
            start = {126: 4, 127: 10}.get(data[1], 2)
            stop = start + (int.from_bytes(data[2:start]) if start > 2 else data[1])
            if stop > len(data):
                break
            texts.append(bytes(data[start:stop]))
            del data[:stop]
        return texts

    def _read(self):
        data = self.socket.recv(2**17)
        assert data, "the server has hung up"
        self._unread += data
        return self._unread
