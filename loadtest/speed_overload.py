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

SPELL_SECONDS = 5
CONNECTIONS_AT_CAPACITY = 500  # with fewer, commits are shared less, which would understate it


def flood_for(duration):
    """Shows the figures for so many seconds. Returns the server's memory after each spell of the flood.

    The machine's speed changes, so the capacity is measured between the spells, while their connections lie idle.
    """
    allow_many_connections()
    memory, checks, spells = [], [], []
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
            return quote_run(shop, seconds=1, connections=CONNECTIONS_AT_CAPACITY).requests / busy_seconds(before)

        def spell(capacity):
            """The requests sent and the quotes served, for each busy second."""
            began, sent, served = busy_seconds(), flood.sent, len(flood.waits[200])
            for second in flood.send(lambda: sent + 2.05 * capacity * (busy_seconds(began) + 0.1), SPELL_SECONDS):
                if second == 1:
                    checks.append(monitor.submit(check_health))
            flood.drain()
            return np.array([flood.sent - sent, len(flood.waits[200]) - served]) / busy_seconds(began)

        with closing(Flood(shop.server.port, "/quote", shop.key, BODIES, callers=5000)) as flood:
            capacities = [quotes_a_busy_second()]
            for _ in range(max(duration // SPELL_SECONDS, 1)):
                sent, quotes = spell(capacities[-1])
                memory.append(round(megabytes(shop.server)))
                capacities.append(quotes_a_busy_second())
                spells.append((sent / capacities[-2], quotes / statistics.mean(capacities[-2:])))
        (sent, quotes), capacity = np.median(spells, axis=0), statistics.median(capacities)
        checks = [check.result() for check in checks]
    served, shed = flood.waits[200], flood.waits[503]
    show("load sent, times the capacity", sent, ">=", 2, f"of {capacity:,.0f}")
    show("requests without an answer", flood.unanswered, "==", 0, f"of {flood.sent:,}")
    show("answers other than 200 and 503", flood.sent - flood.unanswered - len(served) - len(shed), "==", 0)
    show("quotes served, as a share of the capacity", quotes, ">=", 0.7, f"by spell: {np.round(spells, 2)[:, 1]}")
    for name, waits in (("a quote", served), ("a 503", shed)):
        show(f"p99 wait for {name}, s", np.percentile(waits, 99), detail=f"median {np.median(waits):.2f}")
    slowest = max(check.elapsed.total_seconds() for check in checks)
    show("failed readiness checks", sum(check.is_error for check in checks), "==", 0, f"slowest {slowest:.2f} s")
    return memory


def overload(options):
    """Twice the quotes that the server can give, from 5,000 connections that come and go, SQLite"""
    flood_for(2 * SPELL_SECONDS * options.rounds)


SECTIONS = [overload]
