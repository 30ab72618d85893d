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
from dataclasses import dataclass

# Connections come and go, as they do behind a proxy.
REQUESTS_A_CONNECTION = 100
PATIENCE_SECONDS = 10


@dataclass
class _Caller:
    requests: int
    connection: socket.socket | None = None
    asked_at: float = 0.0
    unsent: bytes = b""
    answer: bytes = b""


class Flood:
    """A pool of callers, who take turns. A request that finds them all waiting is sent late, or never."""

    def __init__(self, port, path, key, bodies, *, callers):
        self.sent = 0
        self.waits = defaultdict(lambda: array("f"))  # seconds, by status
        self._port, self._requests = port, itertools.cycle([_request(path, key, body) for body in bodies])
        self._callers = [_Caller(requests=number) for number in range(callers)]
        self._idle, self._connected, self._poller = deque(self._callers), {}, select.epoll()

    @property
    def unanswered(self):
        return self.sent - sum(map(len, self.waits.values()))

    def send(self, due, seconds):
        """`due` gives how many should have been sent by now. It yields at the end of each second."""
        started = time.monotonic()
        for second in range(1, seconds + 1):
            while time.monotonic() - started < second:
                for _ in range(min(int(due()) - self.sent, len(self._idle), 200)):
                    self._ask(self._idle.popleft())
                self._listen()
            yield second

    def drain(self):
        """Waits for the last answers."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while len(self._idle) < len(self._callers) and time.monotonic() < deadline:
            self._listen()

    def close(self):
        for caller in list(self._connected.values()):
            self._hang_up(caller)
        self._poller.close()

    def _ask(self, caller):
        if caller.connection:
            caller.connection.send(next(self._requests))
        else:
            caller.connection = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
            caller.connection.connect_ex(("127.0.0.1", self._port))
            caller.unsent, self._connected[caller.connection.fileno()] = next(self._requests), caller
            self._poller.register(caller.connection, select.EPOLLOUT)
        caller.asked_at = time.monotonic()
        caller.requests += 1
        self.sent += 1

    def _listen(self):
        time.sleep(0.001)
        for number, _ in self._poller.poll(0):
            caller = self._connected[number]
            try:
                if caller.unsent:
                    caller.connection.send(caller.unsent)
                    caller.unsent = b""
                    self._poller.modify(number, select.EPOLLIN)
                else:
                    self._read(caller)
            except OSError:  # its request, if it had one, stays unanswered
                self._hang_up(caller)

    def _read(self, caller):
        if not (part := caller.connection.recv(4096)):
            raise ConnectionResetError
        caller.answer += part
        if part.endswith(b"}"):  # every answer is a small JSON object
            self.waits[int(caller.answer[9:12])].append(time.monotonic() - caller.asked_at)
            caller.answer = b""
            if caller.requests % REQUESTS_A_CONNECTION == 0:
                self._hang_up(caller)
            self._idle.append(caller)

    def _hang_up(self, caller):
        del self._connected[caller.connection.fileno()]
        caller.connection.close()
        caller.connection = None


def _request(path, key, body):
    content = json.dumps(body)
    headers = f"Host: 127.0.0.1\r\nAuthorization: Bearer {key}\r\nContent-Length: {len(content)}"
    return f"POST {path} HTTP/1.1\r\n{headers}\r\n\r\n{content}".encode()
