"""Thousands of connections that only listen, and cost little, with or without sockets."""

import asyncio
import struct
import time

from sockets import UPGRADE, frame

from exchange.journal.tokens import token_hash
from exchange.protocol.codec import encode
from exchange.protocol.messages import Missed
from exchange.protocol.requests import PROTOCOL_VERSION, GetMissed, Hello
from exchange.server.link import SignIn
from exchange.server.listener import LOOPBACK

_AT_ONCE = 100
_PING, _PONG = 0x89, 0x8A
_NO_MORE = encode(Missed("m", [], done=True))


class Listener(asyncio.Protocol):
    """`rounds` has when each came and its size. With a `seq`, it asks what it has missed since."""

    def __init__(self, token, seq):
        self._seq = seq
        self.signed_in, self.rounds = asyncio.get_running_loop().create_future(), []
        self._token, self._data, self._is_open = token, bytearray(), False

    def connection_made(self, transport):
        self.transport = transport
        transport.write(UPGRADE)

    def data_received(self, more):
        if not self._is_open:
            self._is_open = True
            self.transport.write(frame(Hello(PROTOCOL_VERSION, self._token)))
            return
        data = self._data
        data += more
        while len(data) >= 2 and len(data) >= (start := {126: 4, 127: 10}.get(data[1], 2)):
            stop = start + (int.from_bytes(data[2:start]) if start > 2 else data[1])
            if stop > len(data):
                break
            if data[0] == _PING:
                self.transport.write(struct.pack("!BBI", _PONG, 0x80 | data[1], 0) + data[2:stop])
            elif data.startswith(b'{"type":"round"', start):
                self.rounds.append((time.time(), stop - start))
            elif data.startswith(b'{"type":"account"', start) and self._seq is not None:
                self.transport.write(frame(GetMissed("m", self._seq)))
            elif data.startswith(b'{"type":"account"', start) or data[start:stop] == _NO_MORE:
                self.signed_in.set_result(None)
            else:
                assert not data.startswith(b'{"type":"error"', start), data[:200]
            del data[:stop]


async def listeners(port, tokens, count, seq=None):
    async def sign_in(token):
        _, listener = await loop.create_connection(lambda: Listener(token, seq), LOOPBACK, port)
        await listener.signed_in
        return listener

    loop = asyncio.get_running_loop()
    return await _in_turn(sign_in, tokens, count)


class _Nobody:
    is_ending = is_cut = False

    def deliver(self, text):
        pass

    def end(self, error, code):
        self.is_cut = True


async def phantoms(link, exits, tokens, count):
    """To the engine they are a gateway's connections."""

    async def sign_in(token):
        caller, outlet = SignIn(token_hash(token), False, "", LOOPBACK), _Nobody()
        await exits.enter_async_context(link.signed_in(caller, outlet))
        return outlet

    return await _in_turn(sign_in, tokens, count)


async def _in_turn(sign_in, tokens, count):
    async def some(first):
        return [await sign_in(tokens[i % len(tokens)]) for i in range(first, count, _AT_ONCE)]

    return [x for found in await asyncio.gather(*map(some, range(_AT_ONCE))) for x in found]
