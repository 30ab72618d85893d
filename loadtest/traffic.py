"""The soak: Locust's scenarios against a temporary service on this machine. It fails if memory keeps rising."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

from bundlewise.client import Client
from bundlewise.simulator.market import load_market
from bundlewise.simulator.storefront import create_offer
from loadtest.memory import LEAST_READINGS, fifths, keeps_rising
from tests.support.databases import KINDS, scratch_database
from tests.support.processes import Process, new_key

REPORT = Path("reports/loadtest.html")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--users", type=int, default=300)
    parser.add_argument("--tenants", type=int, default=20)
    parser.add_argument("--database", choices=KINDS, default="sqlite")
    options = parser.parse_args()
    REPORT.parent.mkdir(exist_ok=True)
    with scratch_database(options.database) as address, Process(address, "serve") as server:
        keys = [new_key(address, f"shop-{number}") for number in range(options.tenants)]
        for key in keys:
            with Client(server.url, key) as client:
                create_offer(client, load_market("airline"))
        command = [sys.executable, "-m", "locust", "--locustfile", Path(__file__).with_name("locustfile.py")]
        command += ["--headless", "--only-summary", f"--host={server.url}", f"--html={REPORT}", "--stop-timeout=10"]
        command += [f"--users={options.users}", "--spawn-rate=50", f"--run-time={options.seconds}s"]
        locust = subprocess.Popen(command, env=os.environ | {"LOADTEST_KEYS": " ".join(keys)})
        serving, memory = psutil.Process(server.popen.pid), []
        while locust.poll() is None:
            memory.append([each.memory_info().rss / 1e6 for each in (serving, *serving.children())])
            time.sleep(1)
        with Client(server.url, keys[0]) as client:
            print(f"The first tenant's status: {client.status('airline')}")
    rising = []
    for name, readings in zip(("server", "worker"), zip(*memory, strict=True), strict=True):
        print(f"Least MB of the {name} in each fifth of the run: {[round(each, 1) for each in fifths(readings)]}")
        if len(readings) >= LEAST_READINGS and keeps_rising(readings):
            rising.append(name)
    if len(memory) < LEAST_READINGS:
        print(f"Memory is judged only in runs of at least {LEAST_READINGS} seconds.")
    print(f"The report is in {REPORT}.")
    sys.exit(f"The memory of the {' and the '.join(rising)} keeps rising." if rising else locust.returncode)


if __name__ == "__main__":
    main()
