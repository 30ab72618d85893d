"""Runs the API on uvicorn, in one process or several."""

import uvicorn
from uvicorn.supervisors.multiprocess import Multiprocess, Process

from bundlewise.api.app import create_app
from bundlewise.api.gateway import Gateway
from bundlewise.api.protocol import http_protocol
from bundlewise.cli import processes
from bundlewise.errors import UnavailableError
from bundlewise.logs import configure_logs, log
from bundlewise.settings import load_settings

DRAIN_SECONDS = 15
# Longer than a proxy keeps an idle connection, so that the proxy is the one to close it.
KEEP_ALIVE_SECONDS = 75


def run(host: str, port: int, count: int) -> None:
    config = uvicorn.Config(
        f"{__name__}:{serving_process.__name__}",
        factory=True,
        host=host,
        port=port,
        workers=count,
        loop="bundlewise.api.protocol:AcceptingLoop",
        http=http_protocol(),
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=DRAIN_SECONDS,
    )
    if count == 1:
        uvicorn.Server(config).run()
        return
    supervisor = _Supervisor(config, sockets=[config.bind_socket()])
    supervisor.run()
    if any(process.exitcode == uvicorn.config.STARTUP_FAILURE for process in supervisor.processes):
        raise UnavailableError("A serving process could not start. Its own message should stand above.")


def serving_process() -> Gateway:
    settings = load_settings()
    configure_logs(settings.log_level)
    processes.spare_memory()
    processes.end_with_parent()
    return create_app(settings, on_stopped=processes.end_soon)


class _Supervisor(Multiprocess):
    def keep_subprocess_alive(self) -> None:
        """uvicorn would also kill a process that is slow to start, and heed no signal while it waited for one."""
        for index, process in enumerate(self.processes):
            if process.exitcode is None or self.should_exit.is_set():
                continue
            log.error("process_died", kind="server", pid=process.pid, exit_code=process.exitcode)
            if process.exitcode == uvicorn.config.STARTUP_FAILURE:
                self.should_exit.set()
            else:
                self.processes[index] = Process(self.config, self.sockets)
                self.processes[index].start()

    def terminate_all(self) -> None:
        # While any process holds the port, new connections would be let in, and never answered.
        for listener in self.sockets:
            listener.close()
        super().terminate_all()
