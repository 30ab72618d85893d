import asyncio
import socket
import socketserver
import threading
from contextlib import suppress

import httpx
import pytest

from bundlewise.client import AsyncClient, Client


class Blocking:
    """An AsyncClient that is called from plain code, with one `asyncio.run` for each call."""

    def __init__(self, *arguments, **options):
        self._client = AsyncClient(*arguments, **options)

    def __getattr__(self, name):
        return lambda *arguments, **options: asyncio.run(getattr(self._client, name)(*arguments, **options))


KINDS = {
    "sync": Client,
    "sync, own transport": lambda *arguments, **options: Client(*arguments, **options, transport=httpx.HTTPTransport()),
    "async": Blocking,
    "async, own transport": lambda *arguments, **options: Blocking(
        *arguments, **options, transport=httpx.AsyncHTTPTransport()
    ),
}


@pytest.fixture(params=KINDS)
def connect(request):
    """Makes clients of each kind, and closes them."""
    made = []

    def make(*arguments, **options):
        made.append(KINDS[request.param](*arguments, **options))
        return made[-1]

    yield make
    for each in made:
        each.close()


@pytest.fixture
def nowhere():
    with socket.socket() as nobody:
        nobody.bind(("127.0.0.1", 0))  # it never listens, so connections are refused
        yield f"http://127.0.0.1:{nobody.getsockname()[1]}"


@pytest.fixture
def stranger():
    """Starts a server that is not Bundlewise. `answer(connection)` is called for each request."""
    servers = []

    def start(answer):
        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                with suppress(OSError):
                    self.request.recv(65536)
                    answer(self.request)
                    while self.request.recv(65536):  # closing with a body unread would reset the connection
                        pass

        servers.append(server := socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler))
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        return f"http://127.0.0.1:{server.server_address[1]}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()
