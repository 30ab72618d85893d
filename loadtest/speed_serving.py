"""Rates and latencies of the storefront's routes."""

import itertools
import sqlite3
import statistics
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from loadtest.baseline import baseline_server
from loadtest.figures import show
from loadtest.measuring import interleaved, paired, peak_megabytes, seconds
from loadtest.seeding import add_tenants, airline_service, play, quote_bodies
from loadtest.wrk import wrk
from tests.support.databases import KINDS

BODIES = quote_bodies(5000)
FEEDBACK_SECONDS = 2


def quote_run(shop, keys=None, **options):
    return wrk(f"{shop.url}/quote", zip(itertools.cycle(keys or [shop.key]), BODIES), **options)


def fill_the_log(shop, keys=None):
    """Commits are slower while SQLite's log is still growing to its full length, as it does after a start."""
    log, size = Path(f"{shop.database.url.database}-wal"), 0
    while log.stat().st_size > size:
        size = log.stat().st_size
        quote_run(shop, keys, seconds=2)


def baseline_run(url, **options):
    return wrk(f"{url}/quote", [("x" * 80, body) for body in BODIES], **options)


def batch_rate(shop, bodies, connections=64):
    batches = [(shop.key, {"quotes": bodies[start : start + 100]}) for start in range(0, len(bodies), 100)]
    return 100 * wrk(f"{shop.url}/quote/batch", batches, connections=connections).rate


def _as_outcomes(keys):
    return {"outcomes": dict.fromkeys(keys, True)}


def _as_an_order(keys):
    return {"order": {"version": 1, "lines": {key: {} for key in keys}}}


def feedback_rate(shop, purchase=_as_outcomes):
    """Every message is the first for its quote, so every one is a write."""
    messages = []
    for start in range(0, 60_000, 1000):
        for quote in shop.http.post("/quote/batch", json={"quotes": BODIES[start % 5000 :][:1000]}).json()["results"]:
            messages.append((shop.key, {"quote_id": quote["quote_id"], **purchase(quote["prices"])}))
    run = wrk(f"{shop.url}/feedback", messages, seconds=FEEDBACK_SECONDS)
    assert run.requests < len(messages), "the messages ran out, so some were repeats"
    return run.rate


def _routes(kind, rounds, **targets):
    """The machine's speed can halve within seconds, so the rounds are short and many."""
    with baseline_server() as url, airline_service(kind) as shop:
        measures = {
            "quote": (3 * rounds, lambda: quote_run(shop, seconds=1).rate),
            "feedback": (rounds, lambda: feedback_rate(shop)),
            "batch": (2 * rounds, lambda: batch_rate(shop, BODIES)),
        }
        for route, goal in targets.items():
            ratio, rate, baseline = paired(*measures[route], lambda: baseline_run(url, seconds=1).rate)
            detail = f"{rate:,.0f} against {baseline:,.0f} a second"
            show(f"{route}, as a share of the baseline's rate", ratio, ">=", goal, detail)


def sqlite(options):
    """SQLite, 64 connections"""
    _routes("sqlite", options.rounds, quote=1.35, feedback=0.7, batch=4.5)


def postgresql(options):
    """PostgreSQL on the same machine, 64 connections"""
    _routes("postgresql", options.rounds, quote=1.1, feedback=0.55, batch=3.5)


def orders(options):
    """A purchase that is reported as an order, beside the same one as outcomes, 64 connections"""
    for kind in KINDS:
        with airline_service(kind) as shop:
            plain, order = interleaved(
                options.rounds, plain=partial(feedback_rate, shop), order=partial(feedback_rate, shop, _as_an_order)
            ).values()
        detail = f"{order:,.0f} against {plain:,.0f} a second"
        show(f"{kind}, as a share of the rate of plain feedback", order / plain, ">=", 0.7, detail)


def postgresql_cost(_options):
    """What a quote costs a PostgreSQL server on this machine, from its writing to its reading by the learner"""

    def cpu_seconds():
        return sum(sum(each.cpu_times()[:4]) for each in psutil.process_iter() if each.name() == "postgres")

    with airline_service("postgresql") as shop:
        before = cpu_seconds()
        play(shop, 50_000, seed=1, round_size=100)
        shop.client.refit("airline")
        show("µs of the server's processor time", (cpu_seconds() - before) / 50_000 * 1e6)


def latency(options):
    """One connection, SQLite"""
    with (
        baseline_server() as url,
        airline_service("sqlite") as shop,
        closing(sqlite3.connect(Path(shop.database.url.database).with_name("bare.db"), isolation_level=None)) as bare,
    ):
        bare.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE t (content)")
        commit = partial(bare.execute, "INSERT INTO t VALUES (zeroblob(300))")
        seconds(commit, 2000)
        fill_the_log(shop)
        ms = interleaved(
            3 * options.rounds,
            baseline=lambda: baseline_run(url, connections=1, seconds=1).median_ms,
            commit=lambda: 1000 * statistics.median(seconds(commit) for _ in range(2000)),
            quote=lambda: quote_run(shop, connections=1, seconds=1).median_ms,
        )
    detail = f"{ms['quote']:.3f} ms against {ms['baseline']:.3f} and {ms['commit']:.3f}"
    ratio = ms["quote"] / (ms["baseline"] + ms["commit"])
    show("median latency of a quote, times the baseline's plus a bare commit's", ratio, "<=", 3, detail)


def widest(options):
    """The widest offer: 6 ancillaries, and 32 covariates that spread out to 100 columns"""
    covariates = {f"n{i}": {"type": "number", "min": 0, "max": 100} for i in range(28)}
    covariates |= {f"c{i}": {"type": "category", "values": [f"v{j}" for j in range(18)]} for i in range(4)}
    extras = [{"name": f"extra{i}", "list_price": 20, "min_price": 5, "max_price": 60} for i in range(6)]
    bodies = [
        {
            "offer": "wide",
            "covariates": {
                n: value if n[0] == "n" else f"v{value % 18}" for n, value in zip(covariates, row, strict=True)
            },
        }
        for row in np.random.default_rng(0).integers(100, size=(1000, 32)).tolist()
    ]
    with airline_service("sqlite") as shop:
        shop.client.put_offer(
            "wide", shop.client.get_offer("airline") | {"covariates": covariates, "ancillaries": extras}
        )
        rates = interleaved(
            options.rounds, wide=lambda: batch_rate(shop, bodies, 8), airline=lambda: batch_rate(shop, BODIES, 8)
        )
    show("its cost in a batch, in airline quotes", rates["airline"] / rates["wide"], "<=", 10)


def tenants(options):
    """1,000 active tenants, SQLite"""
    with airline_service("sqlite") as one, airline_service("sqlite") as many:
        keys = add_tenants(many, 1000)
        fill_the_log(one)
        fill_the_log(many, keys)
        rates = interleaved(
            2 * options.rounds + 1, one=lambda: quote_run(one).rate, many=lambda: quote_run(many, keys).rate
        )
        detail = f"{rates['many']:,.0f} against {rates['one']:,.0f} a second"
        show("quote, as a share of the rate with one tenant", rates["many"] / rates["one"], ">=", 0.8, detail)
        show("peak memory of the serving process, MB", peak_megabytes(many.server.popen.pid), "<=", 200)


SECTIONS = [sqlite, postgresql, orders, postgresql_cost, latency, widest, tenants]
