"""A TCP relay on loopback before PostgreSQL, which cuts, silences or delays a connection at a chosen byte."""

import selectors
import socket
import threading
from collections.abc import Callable
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import psycopg

from tests.support.databases import through_port

STORING_READINGS = b"INSERT INTO chunks"


@dataclass
class Fault:
    """`place` sees each piece that passes, and whether it is for the server. It says how many bytes go on, or None.

    A silenced connection stays open at both ends, and passes nothing more, not even its closing.
    """

    kind: str  # cut, silence or delay
    place: Callable[[bytes, bool], int | None]
    seconds: float = 0.0
    struck: threading.Event = field(default_factory=threading.Event)


class Relay:
    def __init__(self, address):
        with psycopg.connect(address) as connection:
            self._host, self._port = connection.info.host, connection.info.port
        self._listener = socket.create_server(("127.0.0.1", 0))
        # Without encryption, so that a test can find its place in the protocol.
        self.address = f"{through_port(address, self._listener.getsockname()[1]).partition('?')[0]}?sslmode=disable"
        self._fault, self._choosing, self._closed = None, threading.Lock(), threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def arm(self, fault):
        """It strikes once. The event says when."""
        self._fault = fault
        return fault.struck

    def close(self):
        self._closed.set()

    def _accept(self):
        self._listener.settimeout(0.1)
        with self._listener:
            while not self._closed.is_set():
                with suppress(TimeoutError):
                    threading.Thread(target=self._serve, args=(self._listener.accept()[0],), daemon=True).start()

    def _connect(self):
        if self._host.startswith("/"):
            server = socket.socket(socket.AF_UNIX)
            server.connect(f"{self._host}/.s.PGSQL.{self._port}")
        else:
            server = socket.create_connection((self._host, self._port))
            server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return server

    def _serve(self, client):
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError), client, self._connect() as server, selectors.PollSelector() as ends:
            ends.register(client, selectors.EVENT_READ, server)
            ends.register(server, selectors.EVENT_READ, client)
            while not self._closed.is_set():
                for end, _ in ends.select(0.2):
                    piece = end.fileobj.recv(1 << 16)
                    if not piece or not self._pass_on(piece, end.data, for_server=end.data is server):
                        return

    def _pass_on(self, piece, target, *, for_server):
        """Says whether the connection goes on."""
        with self._choosing:
            fault = self._fault
            place = fault.place(piece, for_server) if fault else None
            if place is not None:
                self._fault = None
        if place is None:
            target.sendall(piece)
            return True
        with suppress(OSError):  # another fault may have ended it already
            target.sendall(piece[:place])
        fault.struck.set()
        if fault.kind == "silence":
            self._closed.wait()
        elif fault.kind == "delay":
            self._closed.wait(fault.seconds)
            target.sendall(piece[place:])
        return fault.kind == "delay"


@contextmanager
def relay_to(address):
    relay = Relay(address)
    try:
        yield relay
    finally:
        relay.close()


def message_ends(piece):
    """Where PostgreSQL's messages end, if the piece starts with one. Each has a type of one byte, then its length."""
    ends = [0]
    while ends[-1] + 5 <= len(piece):
        ends.append(ends[-1] + 1 + max(4, int.from_bytes(piece[ends[-1] + 1 : ends[-1] + 5])))
    return [end for end in ends if end <= len(piece)]


def before_commit(marker):
    """The first commit after a statement that has this text."""
    seen = threading.Event()

    def place(piece, _for_server):
        if marker in piece:
            seen.set()
        return 0 if seen.is_set() and b"COMMIT\0" in piece else None

    return place


def before_sync(marker):
    """The server has then run the statement, and waits for the rest of the exchange with no time limit."""
    return lambda piece, _for_server: message_ends(piece)[-2] if marker in piece else None
