"""What limited stock costs: in a quote, in a year of public prices, and in the search for bid prices."""

import multiprocessing
import os
import time
from base64 import b64encode
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import sqlalchemy as sa
from threadpoolctl import threadpool_limits

from bundlewise.client import Client
from bundlewise.db import tables
from bundlewise.db.database import Database, real_time
from bundlewise.learning.lease import Lease
from bundlewise.learning.state import Learning
from bundlewise.learning.stock import solve_stock
from bundlewise.names import OfferKey
from bundlewise.offers import offer_table
from bundlewise.pricing.adaptive.model import Model
from bundlewise.pricing.adaptive.policy import ThompsonPolicy
from bundlewise.pricing.stock.traffic import Traffic
from bundlewise.rates import rate_table
from bundlewise.rates.sheet import RateSheet
from bundlewise.times import DAY, Period
from loadtest.figures import show
from loadtest.measuring import interleaved, peak_megabytes
from loadtest.seeding import airline_service
from loadtest.speed_serving import BODIES
from loadtest.wrk import wrk
from tests.support.arrays import usual_parameters
from tests.support.booking_sites import Hotel
from tests.support.databases import KINDS, scratch_database
from tests.support.hotel import HOTEL, PUBLIC
from tests.support.processes import Process, new_key
from tests.support.visits import HORIZON, OFFER, requests, solved, visits

ROOMS = {"single": 110, "double": 150, "twin": 160, "family": 210, "suite": 300}
YEAR, DATES_A_BATCH = 365, 73
FEW_STOCKS, MANY_STOCKS, PAST_DAYS, OPEN_NIGHTS = 2000, 20_000, 150, 154


def _page(body, rooms, arrival, nights):
    """It has no stock if there are no nights."""
    evening = datetime.now(UTC).replace(hour=18, minute=0, second=0, microsecond=0)
    evenings = [evening + timedelta(days=2 + arrival + night) for night in range(nights)]

    def item(room):
        stock = {f"{room}/{each:%F}": {"left": 3, "closes_at": each.isoformat(), "units": 1} for each in evenings}
        return {"list_price": ROOMS[room]} | ({"stock": stock} if stock else {})

    return body | {"items": {room: item(room) for room in rooms}}


@contextmanager
def _hotel(kind, pages):
    """A service that has learned from these pages, and so has bid prices for any stock in them."""
    with airline_service(kind) as shop:
        random = np.random.default_rng(0)
        for start in range(0, len(pages), 500):
            messages = []
            for quote in shop.http.post("/quote/batch", json={"quotes": pages[start : start + 500]}).json()["results"]:
                bought = bool(random.random() < 0.3)
                message = {"quote_id": quote["quote_id"], "outcomes": {next(iter(quote["prices"])): bought}}
                messages.append(message | ({"item": random.choice(list(quote["items"]))} if bought else {}))
            answers = shop.http.post("/feedback/batch", json={"feedback": messages}).json()["results"]
            assert not any("error" in each for each in answers)
        shop.client.refit("airline")
        yield shop


def _check_bid_prices(shop):
    stocks = shop.http.get("/offers/airline/stock").json()["stock"]
    assert any(float(each["bid_price"]) for each in stocks), "without bid prices, the figure would mean nothing"


def rate_of(shop, path, bodies, connections=64):
    return wrk(shop.url + path, [(shop.key, body) for body in bodies], connections=connections, seconds=2).rate


def show_cost_of_stock(kind, rounds, plain, limited, *, most):
    """`plain` and `limited` are each a shop and its requests."""
    first, second = (partial(rate_of, shop, "/quote", bodies) for shop, bodies in (plain, limited))
    without, with_stock = interleaved(rounds, without=first, with_stock=second).values()
    detail = f"{with_stock:,.0f} against {without:,.0f} a second"
    show(f"{kind}, times the cost of the page without stock", without / with_stock, "<=", most, detail)


def stock_page(options):
    """A quote with stock for 3 items of 3 nights, 64 connections"""
    plain, stays = (
        [_page(a, list(ROOMS)[:3], n % 60, nights) for n, a in enumerate(BODIES[:2000])] for nights in (0, 3)
    )
    for kind in KINDS:
        with _hotel(kind, plain) as unlimited, _hotel(kind, stays) as limited:
            _check_bid_prices(limited)
            show_cost_of_stock(kind, options.rounds, (unlimited, plain), (limited, stays), most=2)


def rate_calendar(options):
    """A year of public prices for 5 room types with stock, from POST /prices in batches, SQLite"""
    days = [_page({"covariates": BODIES[day]["covariates"]}, ROOMS, day, 1) for day in range(YEAR)]
    batches = [{"quotes": days[start : start + DATES_A_BATCH]} for start in range(0, YEAR, DATES_A_BATCH)]
    rooms = [day | {"items": {name: item}} for day in days for name, item in day["items"].items()]
    with _hotel("sqlite", 4 * days) as shop:
        shop.http.patch("/offers/airline", json={"public_prices": True, "price_hold": 86_400}).raise_for_status()
        _check_bid_prices(shop)
        assert all("items" in each for each in shop.http.post("/prices", json=batches[0]).json()["results"])
        a_year = interleaved(
            options.rounds,
            prices=lambda: len(batches) / rate_of(shop, "/prices", batches, connections=4),
            quotes=lambda: len(rooms) / rate_of(shop, "/quote", rooms),
            batches=lambda: len(batches) / rate_of(shop, "/quote/batch", batches, connections=4),
        )
    for name, label, limit in ("quotes", "a quote for each price", 1), ("batches", "the same batches as quotes", None):
        detail = f"{1000 * a_year['prices']:.0f} against {1000 * a_year[name]:.0f} ms a year"
        show(f"times the cost of {label}", a_year["prices"] / a_year[name], limit and "<=", limit, detail)


def _solve(count):
    """Adds hotels until so many stocks are open. Returns the processor seconds, the peak MB and the requests."""
    threadpool_limits(1)
    random, traffic, took = np.random.default_rng(0), Traffic(now := 2 * HORIZON), 0.0
    traffic.spans[False].append((0, now))
    while (traffic.stocks["closes_at"] > now).sum() < count:
        asked_at, date = requests(random, 100 * random.lognormal(0, 0.4, now))
        so_far = asked_at.argsort()[: (asked_at < now).sum()]
        chosen, first_id = random.integers(3, size=len(so_far)), 10 * len(traffic.ids)
        hotel = visits(asked_at[so_far], date[so_far], items=3, nights=3, chosen=chosen, first_id=first_id)
        started = time.process_time()
        traffic.add(hotel, until=now)
        took += time.process_time() - started
    linear, started = usual_parameters(OFFER), time.process_time()
    prices = solved(traffic, ThompsonPolicy(Model.plain(linear), linear[None]), most=count).bid_prices
    assert len(prices.curves) == count
    return took + time.process_time() - started, peak_megabytes(os.getpid()), traffic.visits


def solving(_options):
    """Forecasts and bid prices for hotels with 3 room types and stays of 3 nights, each size in a new process"""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        (few, *_), (many, memory, asked) = pool.map(_solve, (FEW_STOCKS, MANY_STOCKS))
    show(f"seconds of one core for {MANY_STOCKS:,} open stocks", many, "<=", 60, f"from {asked:,} requests")
    show("  peak memory, MB", memory, "<=", 500)
    show(f"  times the seconds for {FEW_STOCKS:,}", many / few, "<=", 1.3 * MANY_STOCKS / FEW_STOCKS, f"{few:.1f} s")


def _store_orders(address, kinds):
    """A hotel with this many kinds, 154 open nights and 150 days of rates, and 50 orders for each open stock."""
    hotel, today = Hotel(nights=PAST_DAYS + OPEN_NIGHTS, kinds=kinds), real_time() // DAY - PAST_DAYS
    hotel.run_price_tests()
    entries = hotel.sell(53, stay=3, takes=lambda _: 0.4).pages[0]
    entries, hotel.capacity = entries[entries["time"] < PAST_DAYS], 150
    rows, entries["time"] = hotel.rows(entries), entries["time"] + today
    with closing(Database(address)) as database:
        with database.read() as connection:
            (key,) = (
                OfferKey(*row) for row in connection.execute(sa.select(*tables.offers.c["tenant_id", "offer_id"]))
            )
        whole = key._asdict() | {"channel": "site", "is_negotiated": False, "content": "", "movements": "[]"}
        orders = [
            whole | {"order_key": str(n), "counted_at": int(a["time"][0] * DAY), "entries": b64encode(a).decode()}
            for n, a in enumerate(np.split(entries, np.flatnonzero(entries["is_first"])[1:]))
        ]
        with database.write() as connection:
            connection.execute(tables.orders.insert(), orders)
            shifted = (a._replace(date=a.date + today, closes_at=a.closes_at + today * DAY) for a in rows)
            connection.execute(tables.stock.insert(), [key._asdict() | each._asdict() for each in shifted])
            offer_table.hold_out_together(connection, key, 7)
            for day in range(PAST_DAYS):
                start, logged = (today + day) * DAY, hotel.sheet(day).prices.tobytes()
                rate_table.add(connection, key, Period(0, start, start + DAY), RateSheet(0, "", {}, {}), logged, start)
    return key, len(orders)


def _solve_stored(address, key):
    threadpool_limits(1)
    with closing(Database(address)) as database, Lease.wait_for(database, key) as lease:
        started = time.process_time()
        solve_stock(learning := Learning(database, key, lease))
        assert "stock_failed" not in learning.progress.stock_alerts
        assert learning.progress.lessons[1] > 0
        return time.process_time() - started, peak_megabytes(os.getpid())


def solving_orders(_options):
    """The same from orders without a quote, read from SQLite with the log of rates, each size in a new process"""
    results = []
    for count in FEW_STOCKS, MANY_STOCKS:
        with (
            scratch_database("sqlite") as address,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool,
        ):
            admin_key = new_key(address)
            with Process(address, "serve", "--no-worker") as server, Client(server.url, admin_key) as client:
                client.put_offer("hotel", HOTEL | PUBLIC | {"currency": "EUR"})
            key, orders = pool.submit(_store_orders, address, round(count / OPEN_NIGHTS)).result()
            results.append(pool.submit(_solve_stored, address, key).result())
    (few, _), (many, memory) = results
    show(f"seconds of one core for {MANY_STOCKS:,} open stocks", many, "<=", 60, f"from {orders:,} orders")
    show("  peak memory, MB", memory, "<=", 500)
    show(f"  times the seconds for {FEW_STOCKS:,}", many / few, "<=", 1.3 * MANY_STOCKS / FEW_STOCKS, f"{few:.1f} s")


SECTIONS = [stock_page, rate_calendar, solving, solving_orders]
