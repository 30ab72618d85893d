"""Starting and stopping the service's processes."""

import ctypes
import os
import resource
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

import httpx

from bundlewise.errors import ConflictError, UnavailableError
from bundlewise.logs import log as logger

# A child with this variable set exits when its parent does, even if that was killed.
PARENT_VARIABLE = "BUNDLEWISE_PARENT_PID"
STOP_SECONDS = 30
# This is longer than a worker waits for its turns to finish.
LINGER_SECONDS = 12
THREAD_STACK = 2 * 2**20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def start(
    *arguments: str, settings: Mapping[str, str] | None = None, log: IO[bytes] | None = None
) -> "subprocess.Popen[bytes]":
    """Runs `bundlewise ARGUMENTS` in a new session, so that Ctrl-C reaches only the parent."""
    environment = {**os.environ, **(settings or {}), PARENT_VARIABLE: str(os.getpid())}
    command = [sys.executable, "-m", "bundlewise", *arguments]
    return subprocess.Popen(command, env=environment, stdout=log, stderr=log, start_new_session=True)


def stop(process: "subprocess.Popen[bytes]") -> None:
    process.terminate()
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def end_with_parent() -> None:
    parent = int(os.environ.get(PARENT_VARIABLE, 0))

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        signal.raise_signal(signal.SIGTERM)

    if parent and parent != os.getpid():
        threading.Thread(target=watch, name="parent", daemon=True).start()


def end_soon() -> None:
    """Forces an exit after a delay, in case a thread is stuck on a hung database."""
    timer = threading.Timer(LINGER_SECONDS, os._exit, [1])
    timer.daemon = True
    timer.start()


def exit_on_sigterm() -> None:
    """Turns SIGTERM into SystemExit, so that `finally` blocks run."""

    def leave(*_: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise SystemExit(0)

    signal.signal(signal.SIGTERM, leave)


@contextmanager
def worker_beside() -> Iterator[None]:
    """Keeps a worker process running, and starts another if it dies."""
    done = threading.Event()

    def supervise() -> None:
        process = start("worker")
        while not done.wait(0.5):
            if process.poll() is not None:
                logger.error("process_died", kind="worker", pid=process.pid, exit_code=process.returncode)
                process = start("worker")
        stop(process)

    supervisor = threading.Thread(target=supervise, name="supervisor")
    supervisor.start()
    try:
        yield
    finally:
        done.set()
        supervisor.join()


def spare_memory() -> None:
    """Call it before NumPy is imported. Limits on memory count what a process reserves, even if it is never used."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each of its threads reserves 32 MiB, twice over
    os.environ.setdefault("UV_THREADPOOL_SIZE", "1")  # uvloop needs it only to look up the host to listen on
    threading.stack_size(THREAD_STACK)
    # With glibc, each thread would keep a heap of its own, as large as the largest piece of work that it ever did.
    # And it would hand a fit's small arrays back to the system after each block, which took 40% of the fit's time.
    with suppress(AttributeError):
        for option, value in (_M_ARENA_MAX, 1), (_M_MMAP_THRESHOLD, 8 << 20), (_M_TRIM_THRESHOLD, 16 << 20):
            ctypes.CDLL(None).mallopt(option, value)


def allow_many_connections() -> None:
    """The usual soft limit of 1,024 open files would drop connections before any request was shed."""
    with suppress(ValueError):  # macOS calls its hard limit infinite, and refuses that
        resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)


def usable_port(host: str, port: int) -> int:
    """Returns the port if it is free, or any free port for 0."""
    try:
        with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise ConflictError(
            f"Cannot listen on {host}:{port} ({error.strerror}). Choose another --port or --host."
        ) from None


@contextmanager
def local_service(database_url: str, *options: str, port: int = 0) -> Iterator[str]:
    """Runs `bundlewise serve` on this machine, and yields its address once it is ready."""
    port = usable_port("127.0.0.1", port)
    settings = {"BUNDLEWISE_DATABASE_URL": database_url, "BUNDLEWISE_LOG_LEVEL": "warning"}
    process = start("serve", "--port", str(port), *options, settings=settings)
    try:
        url = f"http://127.0.0.1:{port}"
        wait_until_ready(url, process)
        yield url
    finally:
        stop(process)


def wait_until_ready(url: str, process: "subprocess.Popen[bytes]", seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    with httpx.Client(trust_env=False) as http:
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if http.get(f"{url}/health/ready").is_success:
                    return
            time.sleep(0.05)
    raise UnavailableError("The service did not start. Its own message should stand above.")
