"""An event loop that keeps accepting connections while it is busy."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import uvloop

# The delay lets idle processes on the same port share a burst of connections.
SWEEP_AFTER_SECONDS = 0.005
MOST_IN_A_SWEEP = 512


class AcceptingLoop(uvloop.Loop):
    """uvloop accepts one connection in each turn, and under overload a turn takes a tenth of a second.

    New callers, health checks among them, would wait unheard for minutes. So each connection that uvloop
    accepts is followed by a sweep for those that are still waiting.
    """

    async def create_server(  # type: ignore[override]
        self, protocol_factory: Callable[[], asyncio.Protocol], **options: Any
    ) -> asyncio.AbstractServer:
        due: asyncio.TimerHandle | None = None

        def accepted() -> asyncio.Protocol:
            nonlocal due
            due = due or self.call_later(SWEEP_AFTER_SECONDS, sweep)
            return protocol_factory()

        def sweep() -> None:
            nonlocal due
            due = None
            for listener in server.sockets:
                # An error means that no one is waiting, or that this process may open no more files.
                with suppress(OSError), listener.dup() as own:
                    for _ in range(MOST_IN_A_SWEEP):
                        self.create_task(self.connect_accepted_socket(protocol_factory, own.accept()[0]))

        server: Any = await super().create_server(accepted, **options)
        return server  # type: ignore[no-any-return]
