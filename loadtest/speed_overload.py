"""What a server still serves when it is sent more than it can take."""

import statistics
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psutil

from bundlewise.cli.processes import allow_many_connections
from loadtest.figures import show
from loadtest.flood import Flood
from loadtest.measuring import megabytes
from loadtest.seeding import airline_service
from loadtest.speed_serving import BODIES, quote_run
from tests.support.processes import http_client


def flood_for(duration):
    """Shows the figures for so many seconds. Returns the server's memory after each sixth of them."""
    allow_many_connections()
    memory, checks = [], []
    with airline_service("sqlite") as shop, ThreadPoolExecutor(4) as monitor:
        server = psutil.Process(shop.server.popen.pid)

        def check_health():
            with http_client(shop.url, "none") as new_connection:
                return new_connection.get("/health/ready")

        # Rates are for each second of the server's own processor time, so what the senders take of it has no say.
        def busy_seconds(since=0.0):
            return sum(server.cpu_times()[:2]) - since

        def quotes_a_busy_second():
            before = busy_seconds()
            return quote_run(shop).requests / busy_seconds(before)

        capacity, began = statistics.median(quotes_a_busy_second() for _ in range(3)), busy_seconds()
        with closing(Flood(shop.server.port, "/quote", shop.key, BODIES, callers=5000)) as flood:
            for second in flood.send(lambda: 2.05 * capacity * (busy_seconds(began) + 0.1), duration):
                if second % max(duration // 6, 1) == 0:
                    memory.append(round(megabytes(shop.server)))
                if second % 10 == 5:
                    checks.append(monitor.submit(check_health))
            possible = capacity * busy_seconds(began)
            sent, quotes = flood.sent / possible, len(flood.waits[200]) / possible
        checks = [check.result() for check in checks]
    served, shed = flood.waits[200], flood.waits[503]
    show("load sent, times the capacity", sent, ">=", 2, f"of {capacity:,.0f}")
    show("requests without an answer", flood.unanswered, "==", 0, f"of {flood.sent:,}")
    show("answers other than 200 and 503", flood.sent - flood.unanswered - len(served) - len(shed), "==", 0)
    show("quotes served, as a share of the capacity", quotes, ">=", 0.7)
    for name, waits in (("a quote", served), ("a 503", shed)):
        show(f"p99 wait for {name}, s", np.percentile(waits, 99), detail=f"median {np.median(waits):.2f}")
    slowest = max(check.elapsed.total_seconds() for check in checks)
    show("failed readiness checks", sum(check.is_error for check in checks), "==", 0, f"slowest {slowest:.2f} s")
    return memory


def overload(options):
    """Twice the quotes that the server can give, from 5,000 connections that come and go, SQLite"""
    flood_for(6 * options.rounds)


SECTIONS = [overload]
