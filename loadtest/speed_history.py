"""What a long history costs."""

import csv
import io
import itertools
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import sqlalchemy as sa
import xlsxwriter

from bundlewise.db.database import Database
from bundlewise.db.migrate import migrate
from bundlewise.offers import offer_table
from bundlewise.simulator.crowd import draw_crowd
from bundlewise.simulator.storefront import create_offer
from loadtest.figures import show
from loadtest.measuring import interleaved, peak_megabytes, seconds
from loadtest.seeding import AIRLINE, PLAYED, airline_service, catch_up, copy_quotes, play
from loadtest.speed_serving import BODIES, fill_the_log, quote_run
from tests.compatibility.stored import load
from tests.support.databases import KINDS, scratch_database
from tests.support.processes import Process, eventually, http_client

SECONDS_APART = 30  # a million quotes then span a year


def demand_a_full_fit(shop):
    """As an edit of the offer does. Returns a test of whether the fit is over."""
    version = shop.client.status("airline")["model_version"]
    with shop.database.write() as connection:
        offer_table.change(connection, shop.offer, needs_fit=True)
    return lambda: shop.client.status("airline")["model_version"] > version


def a_year(options):
    """A million quotes against a hundred thousand, SQLite"""
    with airline_service("sqlite", holdout=0.1) as small, airline_service("sqlite", holdout=0.1) as large:
        for shop, count in ((small, 100_000), (large, 1_000_000)):
            copy_quotes(shop, count - PLAYED, seconds_apart=SECONDS_APART)
            took, _ = catch_up(shop, count)
        show("quotes a second that a worker catches up on", count / took)
        seeds = itertools.count(1)

        def learn(shop):
            play(shop, 1000, next(seeds))
            return seconds(lambda: shop.client.refit("airline"))

        def load(*paths):
            return lambda shop: seconds(lambda: [shop.http.get(path).raise_for_status() for path in paths], 5)

        dashboard = load("/offers", *(f"/offers/airline/{part}" for part in ("status", "report", "insights")))
        measures = (
            ("learning 1,000 outcomes", learn, 1.5),
            ("report", load("/offers/airline/report"), 3),
            ("dashboard", dashboard, 3),
        )
        for name, measure, target in measures:
            cost = interleaved(
                2 * options.rounds + 1, small=lambda m=measure: m(small), large=lambda m=measure: m(large)
            )
            detail = f"{1000 * cost['large']:.1f} against {1000 * cost['small']:.1f} ms"
            show(f"{name}, times its cost on the shorter history", cost["large"] / cost["small"], "<=", target, detail)


def while_fitting(options):
    """At half of capacity, while the worker fits a million rows, SQLite"""
    with airline_service("sqlite") as shop:
        copy_quotes(shop, 1_000_000, seconds_apart=SECONDS_APART)
        catch_up(shop, 1_000_000 + PLAYED)
        fill_the_log(shop)
        capacity = statistics.median(quote_run(shop).rate for _ in range(3))
        round_ms = 64_000 / (0.55 * capacity)  # a little over half, so that noise does not take it under
        pause_ms, rates = round_ms, []

        def paced_run():
            """Each of the 64 connections spends the rest of its round waiting for the answer."""
            nonlocal pause_ms
            run = quote_run(shop, pause_ms=pause_ms)
            pause_ms = max(pause_ms + (round_ms - 64_000 / run.rate) / 2, 0)
            return run

        def p99(*, fitting):
            is_over = demand_a_full_fit(shop) if fitting else None
            time.sleep(1.5)
            run = paced_run()
            rates.append(run.rate)
            if is_over:
                assert not is_over(), "the fit ended before the measurement did"
                eventually(lambda: time.sleep(0.5) or is_over(), 300)
            return run.p99_ms

        with Process(shop.address, "worker"):
            for _ in range(4):
                paced_run()
            ms = interleaved(options.rounds, idle=lambda: p99(fitting=False), fitting=lambda: p99(fitting=True))
    show("load, as a share of the capacity", statistics.median(rates) / capacity, ">=", 0.5, f"of {capacity:,.0f}")
    detail = f"{ms['fitting']:.1f} against {ms['idle']:.1f} ms"
    show("p99, times that with the worker idle", ms["fitting"] / ms["idle"], "<=", 2, detail)


def ten_million(options):
    """Ten million quotes stored, SQLite"""
    with airline_service("sqlite") as empty, airline_service("sqlite") as full:
        copy_quotes(full, 10**7 - PLAYED, seconds_apart=3)
        took, megabytes = catch_up(full, 10**7)
        show("peak memory of a worker that learns them all, MB", megabytes, "<=", 500, f"in {took:.0f} s")
        show("bytes a quote", Path(full.database.url.database).stat().st_size / 10**7)
        fill_the_log(empty)
        fill_the_log(full)
        rates = interleaved(3 * options.rounds, empty=lambda: quote_run(empty).rate, full=lambda: quote_run(full).rate)
    detail = f"{rates['full']:,.0f} against {rates['empty']:,.0f} a second"
    show("quote, as a share of the rate with a new store", rates["full"] / rates["empty"], ">=", 0.8, detail)


def large_import(_options):
    """Importing a million rows, SQLite"""
    random = np.random.default_rng(0)

    def history():
        yield b"days_ahead,nights,business,weekend,channel,fare_price,fare_bought,bag_price,bag_bought\n"
        for _ in range(100):
            columns = (
                random.integers(low, high, 10_000).tolist()
                for low, high in ((0, 121), (0, 15), (0, 2), (6000, 32_000), (500, 9000))
            )
            yield "".join(
                f"{days},{nights},{business},no,web,{fare / 100},{fare < 15_000 + 60 * days},"
                f"{bag / 100},{bag < 400 * nights and fare < 15_000}\n"
                for days, nights, business, fare, bag in zip(*columns, strict=True)
            ).encode()

    with airline_service("sqlite") as shop, ThreadPoolExecutor(1) as pool:
        content, started, waits = b"".join(history()), time.monotonic(), []
        upload = pool.submit(http_client(shop.url, shop.key).post, "/offers/airline/history", content=content)
        while not upload.done():
            waits.append(seconds(lambda: shop.http.post("/quote", json=BODIES[0]).raise_for_status()))
            time.sleep(0.02)
        show("rows imported", upload.result().json()["imported"], "==", 10**6, f"in {time.monotonic() - started:.0f} s")
        show("peak memory of the serving process, MB", peak_megabytes(shop.server.popen.pid), "<=", 300)
        show(
            "median wait for a quote meanwhile, ms",
            1000 * statistics.median(waits),
            detail=f"longest {1000 * max(waits):.0f}",
        )


def importing(options, rows=300_000):
    """Importing and learning 300,000 rows, SQLite"""
    crowd = draw_crowd(AIRLINE, rows, seed=3)
    prices = (crowd.amounts("list_price") * np.random.default_rng(0).uniform(0.6, 1.4, (rows, 2))).round()
    bought = np.nan_to_num(crowd.decisions(np.arange(rows), np.zeros(rows, int), prices)).astype(int)
    writer = csv.writer(text := io.StringIO())
    writer.writerow([*crowd.covariates[0], "fare_price", "bag_price", "fare_bought", "bag_bought"])
    for person, shown, answers in zip(crowd.covariates, (prices / 100).tolist(), bought.tolist(), strict=True):
        writer.writerow([*(round(each) if type(each) is float else each for each in person.values()), *shown, *answers])
    content = text.getvalue()

    def import_and_learn():
        offer = create_offer(shop.client, AIRLINE)
        shop.http.post(f"/offers/{offer}/history", content=content, timeout=600).raise_for_status()
        assert shop.http.post(f"/offers/{offer}/refit", timeout=600).json()["learned"] == rows

    with airline_service("sqlite") as shop:
        took = interleaved(
            options.rounds,
            reading=lambda: seconds(lambda: sum(1 for _ in csv.DictReader(io.StringIO(content)))),
            importing=lambda: seconds(import_and_learn),
        )
    detail = f"{took['importing']:.1f} against {took['reading']:.2f} s"
    show("times one pass of csv.DictReader", took["importing"] / took["reading"], "<=", 10, detail)


def _offers(rows):
    random, start = np.random.default_rng(0), datetime.now(UTC).replace(tzinfo=None, microsecond=0)
    covariates = ["days_ahead", "nights", "business", "weekend", "channel"]
    yield ["quote_id", "time", *covariates, "fare_price", "fare_bought", "bag_price", "bag_bought"]
    drawn = random.integers((0, 0, 0, 9000, 1500), (121, 15, 2, 24_000, 5000), (rows, 5)).tolist()
    for row, ((days, nights, business, fare, bag), luck) in enumerate(
        zip(drawn, random.logistic(size=(rows, 2)).tolist(), strict=True)
    ):
        customer = [f"q{row}", start - timedelta(minutes=rows - row), days, nights, bool(business), False, "web"]
        bought = fare < 15_000 + 3000 * luck[0]
        yield [*customer, fare / 100, bought, bag / 100, bought and bag < 3000 + 800 * luck[1]]


def _bookings(rows):
    start = datetime.now(UTC).replace(tzinfo=None, microsecond=0)
    yield ["Booking no", "Booked on", "Check-in", "Check-out", "Room type", "Status", "Price"]
    for row, (lead, nights, kind) in enumerate(np.random.default_rng(0).integers(1, (90, 5, 5), (rows, 3)).tolist()):
        arrival = (booked := start - timedelta(seconds=round(3e7 * (1 - row / rows)))).date() + timedelta(lead)
        status = "ok" if row % 5 else "cancelled"
        yield [row, booked, arrival, arrival + timedelta(nights), f"kind {kind}", status, nights * (120 + lead)]


def _as_workbook(rows):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"constant_memory": True, "default_date_format": "d/m/yy"}) as book:
        sheet = book.add_worksheet()
        for number, cells in enumerate(rows):
            sheet.write_row(number, 0, cells)
    return file.getvalue()


def files(_options):
    """Kinds of file at 30,000 and 300,000 rows, over one pass of csv.DictReader over the same rows, SQLite"""
    for count, (kind, rows) in itertools.product(
        (30_000, 300_000), {"offers": _offers, "a workbook": _offers, "bookings": _bookings}.items()
    ):
        csv.writer(text := io.StringIO()).writerows(rows(count))
        content = _as_workbook(rows(count)) if kind == "a workbook" else text.getvalue().encode()
        with airline_service("sqlite") as shop:
            _time_a_file(shop, f"{count:,} rows, {kind}", content, text.getvalue(), exporting=kind == "offers")


def _time_a_file(shop, label, content, text, *, exporting):
    def reading(text):
        return statistics.median(seconds(lambda: sum(1 for _ in csv.DictReader(io.StringIO(text)))) for _ in range(3))

    def import_and_learn():
        assert not shop.client.import_history(offer, content)["held"]
        peaks.append(peak_megabytes(shop.server.popen.pid))
        shop.http.post(f"/offers/{offer}/refit", timeout=600).raise_for_status()

    offer, pieces, peaks = create_offer(shop.client, AIRLINE), [], []
    took = seconds(import_and_learn)
    show(label, took / reading(text), "<=", 10, f"{took:.1f} s")
    if exporting:
        took = seconds(lambda: pieces.extend(shop.client.export_history(offer)))
        show("  their export", took / reading(b"".join(pieces).decode()), detail=f"{took:.1f} s")
    detail = f"{peak_megabytes(shop.server.popen.pid):.0f} with the refit and any export"
    show("  peak memory of the serving process, MB", peaks[0], "<=", 350, detail)


def upgrade(_options):
    """Migrating a million quotes with customers from storage format 0002"""
    for kind in KINDS:
        with scratch_database(kind) as address, closing(Database(address)) as database:
            load("0002-midway", database)
            with database.write() as connection:
                old = sa.Table("quotes", sa.MetaData(), autoload_with=connection)
                read = connection.execute(old.select().where(old.c.is_read)).mappings().all()
            for number in range(1, 10**6 // len(read) + 1):
                # Each copy is a little earlier, and all stay within the day since the last purge.
                copies = [
                    {
                        **quote,
                        "quote_id": f"{number}-{quote.quote_id}",
                        "created_at": quote.created_at - number * 10**8,
                        "customer": quote.fingerprint,
                    }
                    for quote in read
                ]
                with database.write() as connection:
                    connection.execute(old.insert(), copies)
            with database.read() as connection:
                count = connection.scalar(sa.select(sa.func.count()).select_from(old))
            show(f"{kind}, seconds", seconds(partial(migrate, database)), detail=f"{count:,} quotes")


SECTIONS = [a_year, while_fitting, ten_million, large_import, importing, files, upgrade]
