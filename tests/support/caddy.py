"""Caddy as an ordinary proxy: it compresses answers, and serves the service under a path of its own."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import httpx

from bundlewise.cli import processes
from tests.support.processes import eventually

CADDYFILE = """{
    admin off
    auto_https off
}
http://127.0.0.1:PORT {
    bind 127.0.0.1
    encode {
        gzip
        minimum_length 1
    }
    handle_path /pricing/* {
        reverse_proxy SERVICE {
            RULE
        }
    }
}
"""


@contextmanager
def caddy(program, service_url, rule=""):
    """The service's address behind it. `rule` goes into its reverse_proxy block."""
    port = processes.usable_port("127.0.0.1", 0)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "Caddyfile")
        file.write_text(CADDYFILE.replace("PORT", str(port)).replace("SERVICE", service_url).replace("RULE", rule))
        homes = {"XDG_CONFIG_HOME": folder, "XDG_DATA_HOME": folder}
        process = subprocess.Popen([program, "run", "--config", file], env=os.environ | homes)
        url = f"http://127.0.0.1:{port}/pricing"
        try:
            eventually(lambda: httpx.get(f"{url}/health/live", trust_env=False).is_success)
            yield url
        finally:
            processes.stop(process)
