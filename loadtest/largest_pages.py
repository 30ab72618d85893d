"""A server and a worker under a data limit, with quotes that are as large as a request may be."""

import resource
from datetime import UTC, datetime, timedelta

import psutil

from bundlewise.calendar.schemas import MOST_STOCKS_A_REQUEST
from bundlewise.quotes.schemas import MOST_PAGE_ITEMS
from loadtest.figures import show
from loadtest.measuring import peak_megabytes
from tests.support.databases import scratch_database
from tests.support.processes import Process, eventually, new_key
from tests.support.shop import Shop, ok

DATA_LIMIT, LONGEST_NAME, NIGHTS = 512 * 2**20, 128, MOST_STOCKS_A_REQUEST // MOST_PAGE_ITEMS
PATIENCE_SECONDS = 1800


def page(number):
    """The stays begin on 365 different days, so that together they name more stocks than an offer may have open."""
    nights = [datetime.now(UTC).date() + timedelta(days=2 + number * 7 % 365 + night) for night in range(NIGHTS)]
    return {
        (room := f"room {item} ".ljust(LONGEST_NAME, "x")): {
            "list_price": 100 + item,
            "stock": {
                f"{night} {room}"[:LONGEST_NAME]: {"left": 5, "closes_at": f"{night}T18:00:00Z"} for night in nights
            },
        }
        for item in range(MOST_PAGE_ITEMS)
    }


def survive(kind, count):
    with scratch_database(kind) as address:
        key = new_key(address)
        with Process(address, "serve", "--no-worker") as server, Process(address, "worker") as worker:
            for each in server, worker:
                psutil.Process(each.popen.pid).rlimit(resource.RLIMIT_DATA, (DATA_LIMIT,) * 2)
            (shop := Shop(server.url, key)).put(sells_out=True)
            _use(shop, count)
            for name, each in {"server": server, "worker": worker}.items():
                show(f"{kind}: the {name}'s errors", each.log.count('"error"'), "==", 0)
                show(f"{kind}: the {name}'s peak memory, MB", peak_megabytes(each.popen.pid))


def _use(shop, count):
    messages = []
    for number in range(count):
        quote = shop.quote(items=page(number), customer=f"guest{number % 2}" if number % 5 else "buyer")
        bought = {"item": next(iter(quote["items"]))} if number % 50 == 0 else {}
        messages.append(
            {"quote_id": quote["quote_id"], "outcomes": dict.fromkeys(quote["prices"], bool(bought)), **bought}
        )
    shop.send(messages)
    assert shop.patch(paused=True)["paused"]
    eventually(lambda: shop.status()["waiting"] == 0, PATIENCE_SECONDS)

    erasure = eventually(
        lambda: _unless_busy(shop.http.post("/customers/erase", json={"customer": "guest1"})), PATIENCE_SECONDS
    )
    assert shop.http.get("/quotes/q2").json()["covariates"] == {}, erasure
    assert ok(shop.http.post("/offers/flights/quotes/search", json={"limit": 1000}))["quotes"]
    with shop.http.stream("GET", "/offers/flights/history") as export:
        assert sum(part.count(b"\n") for part in export.iter_bytes()) == 1 + count
    status = eventually(lambda: _unless_busy(shop.http.post("/offers/flights/refit?full=true")), PATIENCE_SECONDS)
    assert not {alert["code"] for alert in status["alerts"]} & {"stock_failed", "fit_failed", "learning_failed"}, status
    assert float(shop.report()["revenue"]) > 0


def _unless_busy(answer):
    return None if answer.status_code == 503 and answer.json()["code"] == "learning_busy" else ok(answer)
