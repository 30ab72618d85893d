"""The route that speeds are measured against: it echoes a quote request through a pydantic model."""

import subprocess
import sys
from contextlib import contextmanager
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel

from bundlewise.cli import processes

app = FastAPI()


class Echo(BaseModel):
    offer: str
    customer: str
    covariates: dict[str, Any]


@app.post("/quote")
async def echo(body: Echo) -> Echo:
    return body


@app.get("/health/ready")
async def ready() -> None:
    pass


@contextmanager
def baseline_server():
    port = processes.usable_port("127.0.0.1", 0)
    options = [f"--port={port}", "--loop=uvloop", "--http=httptools", "--no-access-log", "--log-level=warning"]
    process = subprocess.Popen([sys.executable, "-m", "uvicorn", f"{__name__}:app", *options])
    try:
        processes.wait_until_ready(f"http://127.0.0.1:{port}", process)
        yield f"http://127.0.0.1:{port}"
    finally:
        processes.stop(process)
