"""The service as separate processes, as an operator would run it."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

from bundlewise.accounts import create_tenant
from bundlewise.cli import processes
from bundlewise.cli.shared import migrated_database

ROOT = Path(__file__).parents[2]
_TRUSTED = httpx.create_ssl_context()  # made once, since it takes longer than most tests


class Process:
    """`bundlewise ARGUMENTS`, which can be killed and started again. `serve` gets a free port."""

    def __init__(self, database_url, *arguments, **settings):
        self._settings = {f"BUNDLEWISE_{name.upper()}": str(value) for name, value in settings.items()}
        self._settings["BUNDLEWISE_DATABASE_URL"] = database_url
        self._arguments, self.url = arguments, None
        if arguments[0] == "serve":
            self.port = processes.usable_port("127.0.0.1", 0)
            self._arguments, self.url = (*arguments, "--port", str(self.port)), f"http://127.0.0.1:{self.port}"
        self._log = tempfile.NamedTemporaryFile("ab")  # noqa: SIM115
        self.start()

    def start(self):
        self.popen = processes.start(*self._arguments, settings=self._settings, log=self._log)

    def ready(self):
        try:
            if self.url:
                processes.wait_until_ready(self.url, self.popen)
        except Exception as error:
            error.add_note(self.log)
            raise
        return self

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def __enter__(self):
        return self.ready()

    def __exit__(self, *_):
        processes.stop(self.popen)
        self._log.close()


def run_command(*arguments, cwd=None, **settings):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("BUNDLEWISE_")}
    environment |= {f"BUNDLEWISE_{name.upper()}": value for name, value in settings.items()}
    command = [sys.executable, "-m", "bundlewise", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=environment, input="", capture_output=True, text=True, check=False)


def new_key(database_url, tenant="shop"):
    with migrated_database(database_url) as database:
        return create_tenant(database, tenant)


def http_client(url, key):
    headers = {"Authorization": f"Bearer {key}"}
    return httpx.Client(base_url=url, headers=headers, timeout=600, trust_env=False, verify=_TRUSTED)


def eventually(condition, seconds=60):
    """The condition's first true value. The limit only ends a hang, and is no test of speed."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except httpx.TransportError:
            pass
        time.sleep(0.05)
    raise AssertionError(f"still false after {seconds} seconds")
