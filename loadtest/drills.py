"""Kills, restarts, a failing network, a full disk, oversized input and overload, against the real processes."""

import resource
import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path

import psutil

from bundlewise import accounts
from bundlewise.cli.shared import migrated_database
from loadtest.figures import run_sections, show
from loadtest.largest_pages import survive
from loadtest.measuring import peak_megabytes, seconds
from loadtest.random_faults import RECOVERY_SECONDS, inflict_random_faults
from loadtest.seeding import airline_service
from loadtest.speed_overload import flood_for
from tests.support.databases import KINDS, own_cluster, scratch_database
from tests.support.faults import kill_processes, restart_postgresql
from tests.support.ledger import Ledger
from tests.support.processes import Process, eventually, new_key
from tests.support.relay import STORING_READINGS, Fault, before_commit, before_sync, relay_to
from tests.support.shop import Shop


def show_audit(label, ledger, audit):
    show(f"{label}: outcomes acknowledged", len(ledger.outcomes), detail=str(dict(ledger.statuses)))
    for name, count in audit.items():
        show(f"  {name}", count, "==", 0)


def kills(_options):
    """20 kill -9 of servers and workers under load"""
    for kind in KINDS:
        with scratch_database(kind) as address:
            show_audit(kind, *kill_processes(address, 20))


def restarts(_options):
    """5 crashes of PostgreSQL under load"""
    ledger, audit, slowest = restart_postgresql(5)
    show_audit("postgresql", ledger, audit)
    show("longest wait for a 503, ms", 1000 * slowest)


def faults(options):
    """Seeded faults of every kind under load, on PostgreSQL with two replicas and two workers"""
    result = inflict_random_faults(options.faults, options.seed)
    show("faults", result.faults.total(), "==", options.faults, f"in {result.seconds:.0f} s: {dict(result.faults)}")
    show_audit("postgresql", result.ledger, result.audit)
    show("orders for rooms", len(result.hotel.orders), detail=str(dict(result.hotel.statuses)))
    show("admin calls", result.admin_statuses.total(), detail=str(dict(result.admin_statuses)))
    show("answers other than 200 and 503", result.wrong_answers, "==", 0)
    show("faults of the service in its logs", len(result.logged_faults), "==", 0, "\n".join(result.logged_faults[:5]))
    show("seconds from the last fault until ready and all learned", result.recovery, "<=", RECOVERY_SECONDS)


def vanished(_options):
    """A worker falls silent while it holds locks, and is killed, PostgreSQL"""
    for name, place in (("before its commit", before_commit), ("inside a statement", before_sync)):
        with scratch_database("postgresql") as address, relay_to(address) as relay:
            key = new_key(address)
            with Process(address, "serve", "--no-worker") as server:
                shop = Shop(server.url, key)
                shop.put()
                shop.send(messages := shop.decide(shop.quotes(100)))
                struck = relay.arm(Fault("silence", place(STORING_READINGS)))
                with Process(relay.address, "worker") as doomed:
                    assert struck.wait(60)
                    doomed.kill()
                killed_at = time.monotonic()
                with Process(address, "worker"):
                    late = shop.http.post("/feedback", json=messages[0])
                    shop.send(shop.decide([shop.quote()]))
                    shop.http.get("/health/ready").raise_for_status()
                    eventually(lambda shop=shop: shop.status()["learned"] == 101)
                    show(f"{name}: seconds until all is learned", time.monotonic() - killed_at, "<=", RECOVERY_SECONDS)
                show(f"  seconds to a {late.status_code} for a late report", late.elapsed.total_seconds(), "<=", 3)


def frozen(_options):
    """PostgreSQL stops answering without closing its connections, and then the server gets SIGTERM"""
    with own_cluster() as cluster, scratch_database("postgresql", cluster.url) as address:
        key = new_key(address)
        with Process(address, "serve") as server:
            shop = Shop(server.url, key)
            shop.put()
            shop.quote()
            eventually(lambda: "working" in server.log)
            (worker,) = psutil.Process(server.popen.pid).children()
            with cluster.frozen():
                calls = [("GET", "/quotes/q1"), ("POST", "/quote"), ("GET", "/health/ready"), ("GET", "/offers")]
                answers = [shop.http.request(method, path, json={}) for method, path in calls]
                show("answers other than 503", sum(answer.status_code != 503 for answer in answers), "==", 0)
                show("longest wait for one, s", max(answer.elapsed.total_seconds() for answer in answers), "<=", 5)
                server.popen.terminate()
                took = seconds(lambda: (server.popen.wait(60), worker.wait(60)))
                show("seconds until the server and its worker are gone", took, "<=", 30)


def news(_options):
    """How long news takes to reach another process, PostgreSQL: the longest of five tries, in seconds"""
    with scratch_database("postgresql") as address, migrated_database(address) as database:
        key, waits = (
            new_key(address),
            {"learning from an outcome": [], "a model": [], "an edit": [], "a revoked key": []},
        )
        with Process(address, "serve", "--no-worker") as first, Process(address, "serve") as second:
            one, other = Shop(first.url, key), Shop(second.url, key)
            one.put()
            eventually(lambda: "working" in second.log)

            def wait_for(name, condition):
                waits[name].append(seconds(lambda: eventually(condition)))

            for turn in range(1, 6):
                one.send(one.decide(one.quotes(100)))
                wait_for("learning from an outcome", lambda n=turn: one.status()["learned"] == 100 * n)
                wait_for("a model", lambda: other.preview()["model_version"] == one.status()["model_version"])
                one.patch(paused=turn % 2 == 1)
                wait_for("an edit", lambda: other.preview() == one.preview())
                spare = Shop(second.url, accounts.create_key(database, "shop", "admin"))
                spare.status()
                accounts.revoke_key(database, "shop", spare.key)
                wait_for("a revoked key", lambda shop=spare: shop.http.get("/offers").status_code == 401)
    for name, each in waits.items():
        show(name, max(each), "<=", 2)


def full_disk(_options):
    """SQLite on a disk that fills up, and is then enlarged. It mounts a tmpfs, so it needs root"""
    with tempfile.TemporaryDirectory() as folder:
        if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder], check=False).returncode:
            print("Left out: the tmpfs could not be mounted.")
            return
        try:
            address = f"sqlite:///{folder}/bundlewise.db"
            key = new_key(address)
            with Process(address, "serve") as server:
                Shop(server.url, key).put()
                with Ledger([server.url], key).trading() as ledger:
                    eventually(lambda: ledger.statuses[503] > 200)
                    subprocess.run(["mount", "-o", "remount,size=200m", folder], check=True)
                    time.sleep(2)
                show_audit("sqlite", ledger, ledger.audit(address))
                show(
                    "answers other than 200 and 503",
                    ledger.statuses.total() - ledger.statuses[200] - ledger.statuses[503],
                    "==",
                    0,
                )
            with closing(sqlite3.connect(Path(folder) / "bundlewise.db")) as database:
                show(
                    "integrity check passed",
                    database.execute("PRAGMA integrity_check").fetchall() == [("ok",)],
                    "==",
                    1,
                )
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


def oversized(_options):
    """Input past each limit, with the server's address space capped at 300 MB above its size at rest"""
    mebibyte = b" " * 2**20
    cases = {
        "a body of 5 MiB": ("/quote", lambda: mebibyte * 5),
        "a chunked body of 64 MiB": ("/quote", lambda: iter([mebibyte] * 64)),
        "4 MiB of nesting": ("/quote", lambda: b"[" * 4_000_000),
        "a batch of a million items": ("/quote/batch", lambda: b'{"quotes": [' + b"{}," * 10**6 + b"{}]}"),
        "100,000 unknown fields": ("/quote", lambda: b"{" + b",".join(b'"%d":0' % i for i in range(100_000)) + b"}"),
        "a chunked history of 257 MiB": ("/offers/airline/history", lambda: iter([mebibyte] * 257)),
    }
    with airline_service("sqlite") as shop:
        server = psutil.Process(shop.server.popen.pid)
        server.rlimit(resource.RLIMIT_AS, (server.memory_info().vms + 300 * 10**6,) * 2)
        for name, (path, make) in cases.items():
            answer = shop.http.post(path, content=make())
            assert answer.status_code in (413, 422), answer.text
            show(f"{name}: seconds to a {answer.status_code}", answer.elapsed.total_seconds(), "<=", 1)
        show("peak memory, MB", peak_megabytes(shop.server.popen.pid))


def largest_pages(options):
    """The largest pages under a data limit of 512 MiB, and then a pause, an erasure, a search, an export and a refit"""
    for kind in KINDS:
        survive(kind, options.pages)


def overload(options):
    """Twice the quotes that the server can give, for long enough to show a leak, SQLite"""
    memory = flood_for(options.overload_seconds)
    show(
        "memory at the end, times that after a sixth of it",
        memory[-1] / memory[len(memory) // 6],
        "<=",
        1.05,
        f"MB: {memory}",
    )


def add_options(parser):
    parser.add_argument("--faults", type=int, default=1000, help="how many faults the section `faults` inflicts")
    parser.add_argument("--overload-seconds", type=int, default=120, help="how long `overload` lasts: 5 or more")
    parser.add_argument("--pages", type=int, default=2000, help="how many quotes `largest_pages` asks for")
    parser.add_argument("--seed", type=int, default=0, help="fixes the kinds, order and sizes of those faults")


if __name__ == "__main__":
    run_sections(
        __doc__,
        [kills, restarts, faults, vanished, frozen, news, full_disk, oversized, largest_pages, overload],
        add_options,
    )
