"""Runs the wrk load generator against this machine."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple


class Run(NamedTuple):
    requests: int
    seconds: float
    refused: int
    unanswered: int
    median_ms: float
    p99_ms: float

    @property
    def rate(self):
        return self.requests / self.seconds


def wrk(url, requests, *, connections=64, seconds=3, pause_ms=0):
    """`requests` are (key, body) pairs. A connection waits `pause_ms`, on average, between requests."""
    if not url.startswith("http://127.0.0.1:"):
        raise ValueError("load goes to this machine only")
    if not shutil.which("wrk"):
        raise SystemExit("This needs the wrk load generator, from your system's packages.")
    with tempfile.NamedTemporaryFile("w") as file:
        file.writelines(f"{key}\t{json.dumps(body)}\n" for key, body in requests)
        file.flush()
        options = [
            "-t1",
            f"-c{connections}",
            f"-d{seconds}s",
            "--timeout=10s",
            "-s",
            Path(__file__).with_suffix(".lua"),
        ]
        output = subprocess.run(["wrk", *options, url, "--", file.name, str(pause_ms)], capture_output=True, check=True)
    run = Run(**json.loads(output.stdout.splitlines()[-1]))
    if run.refused or run.unanswered:
        raise RuntimeError(f"requests to {url} failed, so the figure would mean nothing: {run}")
    return run
