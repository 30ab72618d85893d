"""Sends requests at a set rate, however slowly they are answered, and accounts for every one.

wrk cannot do this: it waits for each answer, so it slows down with the server, and it does not count a
request that is still unanswered when it stops.
"""

import itertools
import json
import select
import socket
import time
from array import array
from collections import defaultdict, deque
from dataclasses import dataclass, field

MOST_CONNECTIONS = 10_000
# Connections come and go, as they do behind a proxy.
REQUESTS_A_CONNECTION = 200
PATIENCE_SECONDS = 10


@dataclass
class _Connection:
    socket: socket.socket
    requests: int = 0
    asked_at: float = 0.0
    unsent: bytes = b""
    answer: bytes = b""


@dataclass
class Flood:
    """A request takes an idle connection, or else opens one."""

    port: int
    sent: int = 0
    opened: int = 0
    most_open: int = 0
    waits: dict = field(default_factory=lambda: defaultdict(lambda: array("f")))  # seconds, by status

    def __post_init__(self):
        self._poller, self._connections, self._idle = select.epoll(), {}, deque()

    @property
    def unanswered(self):
        return self.sent - sum(map(len, self.waits.values()))

    def send(self, path, key, bodies, *, rate, seconds):
        """A request that finds every connection taken is sent late, or never, so compare `sent` with the rate."""
        requests = itertools.cycle([_request(path, key, body) for body in bodies])
        started, sent_before = time.monotonic(), self.sent
        while (elapsed := time.monotonic() - started) < seconds:
            for _ in range(min(int(rate * elapsed) - (self.sent - sent_before), 200)):
                if self._idle or len(self._connections) < MOST_CONNECTIONS:
                    self._ask(next(requests))
            self._listen()
            time.sleep(0.001)

    def close(self):
        """Waits for the last answers."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while len(self._idle) < len(self._connections) and time.monotonic() < deadline:
            self._listen()
            time.sleep(0.001)
        for connection in list(self._connections.values()):
            self._hang_up(connection)
        self._poller.close()

    def _ask(self, request):
        if self._idle:
            connection = self._idle.popleft()
            connection.socket.send(request)
        else:
            connection = _Connection(socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK), unsent=request)
            connection.socket.connect_ex(("127.0.0.1", self.port))
            self._connections[connection.socket.fileno()] = connection
            self._poller.register(connection.socket, select.EPOLLOUT)
            self.opened, self.most_open = self.opened + 1, max(self.most_open, len(self._connections))
        connection.asked_at = time.monotonic()
        connection.requests += 1
        self.sent += 1

    def _listen(self):
        for number, _ in self._poller.poll(0):
            connection = self._connections[number]
            try:
                if connection.unsent:
                    connection.socket.send(connection.unsent)
                    connection.unsent = b""
                    self._poller.modify(number, select.EPOLLIN)
                else:
                    self._read(connection)
            except OSError:
                if connection in self._idle:
                    self._idle.remove(connection)
                self._hang_up(connection)

    def _read(self, connection):
        if not (part := connection.socket.recv(4096)):
            raise ConnectionResetError
        connection.answer += part
        if part.endswith(b"}"):  # every answer is a small JSON object
            self.waits[int(connection.answer[9:12])].append(time.monotonic() - connection.asked_at)
            connection.answer = b""
            if connection.requests < REQUESTS_A_CONNECTION:
                self._idle.append(connection)
            else:
                self._hang_up(connection)

    def _hang_up(self, connection):
        del self._connections[connection.socket.fileno()]
        connection.socket.close()


def _request(path, key, body):
    content = json.dumps(body)
    headers = f"Host: 127.0.0.1\r\nAuthorization: Bearer {key}\r\nContent-Length: {len(content)}"
    return f"POST {path} HTTP/1.1\r\n{headers}\r\n\r\n{content}".encode()
