"""HAProxy with a test's own rules."""

import socket
import subprocess
import tempfile
from contextlib import contextmanager

from bundlewise.cli import processes
from tests.support.processes import eventually


@contextmanager
def haproxy(program, *rules):
    """Its address, once it is listening."""
    port = processes.usable_port("127.0.0.1", 0)
    timeouts = [f"timeout {side} 60s" for side in ("connect", "client", "server")]
    lines = ["global", "maxconn 200", "listen test", "mode http", f"bind 127.0.0.1:{port}", *timeouts, *rules, ""]

    def is_listening():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with tempfile.NamedTemporaryFile("w") as file:
        file.write("\n".join(lines))
        file.flush()
        process = subprocess.Popen([program, "-f", file.name])
        try:
            eventually(is_listening)
            yield f"http://127.0.0.1:{port}"
        finally:
            processes.stop(process)
