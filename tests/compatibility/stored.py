"""`python -m tests.compatibility.stored` stores a small database of today's format, with what it answers.

Run it once for each new format. The files of earlier formats are never made again.
"""

import gzip
import json
import tempfile
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa
from alembic import command, config

from bundlewise.db import migrate
from bundlewise.db.database import Database
from tests.support.bookings import PAGE, TIERS, party, trade
from tests.support.packages import FARE, FARES, buy, declining, ordering
from tests.support.processes import Process, new_key, run_command
from tests.support.shop import CONFIDENCE, OFFER, SEAT, Shop, ok

FOLDER = Path(__file__).with_name("formats")
OFFERS = {
    "flights": {"ancillaries": [*OFFER["ancillaries"], SEAT], "holdout": 0.3},
    "paper": {"learner": CONFIDENCE, "mechanism": "one_switch"},
}


def answers(shop):
    found = {"quotes": [ok(shop.http.get(f"/quotes/q{number}")) for number in (1, 2, 3, 500)]}
    for name in OFFERS:
        found[name] = {
            part: ok(shop.http.get(f"/offers/{name}{part}")) for part in ("", "/status", "/report", "/imports")
        }
        found[name] |= {"preview": shop.preview(offer=name), "history": shop.export(name).splitlines()}
    if shop.http.get("/offers/bookings").is_success:  # from format 0004 on
        found["bookings"] = {part: ok(shop.http.get(f"/offers/bookings{part}")) for part in ("", "/status", "/report")}
        found["bookings"] |= {
            "preview": shop.preview(offer="bookings", items=PAGE, products=party(2)),
            "quotes": [ok(shop.http.get(f"/quotes/q{number}")) for number in range(801, 921, 5)],
            "history": shop.export("bookings").splitlines(),
        }
    if shop.http.get("/offers/new").is_success:  # from format 0005 on
        found["new"] = {
            part: ok(shop.http.get(f"/offers/new{part}")) for part in ("", "/status", "/imports", "/changes")
        }
    if shop.http.get("/offers/rooms").is_success:  # from format 0007 on
        found["rooms"] = {part: ok(shop.http.get(f"/offers/rooms{part}")) for part in ("", "/status", "/report")}
        paths = (f"/quotes/room{number}{part}" for number in range(0, 60, 7) for part in ("", "/explanation"))
        found["rooms"]["quotes"] = [ok(shop.http.get(path)) for path in paths]
        stock = ok(shop.http.get("/offers/rooms/stock"))["stock"]
        found["rooms"]["stock"] = [{key: each[key] for key in ("id", "left", "bid_price")} for each in stock]
    if shop.http.get("/offers/hotel").is_success:  # from format 0010 on
        paths = "/report?basis=changes", "/orders/b1", "/orders/b2"
        found["hotel"] = {part: ok(shop.http.get(f"/offers/hotel{part}")) for part in ("/report", *paths)}
        found["hotel"]["quote"] = [ok(shop.http.get(f"/quotes/stay{part}")) for part in ("", "/explanation")]
        stock, fields = ok(shop.http.get("/offers/hotel/stock"))["stock"], ("id", "left", "booked", "revenue", "note")
        found["hotel"]["stock"] = [{key: each[key] for key in fields} for each in stock]
    if shop.http.get("/offers/fares").is_success:  # from format 0011 on
        found["fares"] = {part: ok(shop.http.get(f"/offers/fares{part}")) for part in ("", "/status", "/report")}
        paths = (f"/quotes/{name}{part}" for name in ("party", "check-in") for part in ("", "/explanation"))
        found["fares"] |= {
            "quotes": [ok(shop.http.get(path)) for path in paths],
            "history": shop.export("fares").splitlines(),
        }
    if shop.http.get("/offers/inn").is_success:  # from format 0012 on
        stock, fields = ok(shop.http.get("/offers/inn/stock"))["stock"], ("id", "booked", "forecast", "bid_price")
        found["inn"] = {part: ok(shop.http.get(f"/offers/inn{part}")) for part in ("/status", "/report")}
        found["inn"]["stock"] = [{key: each[key] for key in fields} for each in stock]
    if shop.http.get("/offers/lodge").is_success:  # from format 0013 on
        found["lodge"] = {part: ok(shop.http.get(f"/offers/lodge{part}")) for part in ("/imports", "/orders/b2")}
    return found


def lodge_list(rooms):
    rows = (f"b{number},2026-05-01 10:00,2099-03-01,{count},150\n" for number, count in enumerate(rooms))
    return "quote_id,time,arrival,rooms,price\n" + "".join(rows)


def import_bookings(shop):
    """The second list corrects the first."""
    shop.put("lodge", sells_out=True)
    ok(shop.http.post("/offers/lodge/calendar", content="id,date,capacity\nn,2099-03-01,20\n"))
    for rooms in (1, 1, 1), (1, 2):
        ok(shop.upload(lodge_list(rooms), "lodge"))


def sell_on_sites(shop):
    """Orders at published rates, with a plan and a commission."""
    shop.put("inn", public_prices=True, price_hold=86_400, sells_out=True)
    nights = {f"n{day}": {"date": f"2099-03-0{day}", "capacity": 40, "list_price": 150} for day in range(1, 10)}
    for batch in "ab":
        ok(shop.http.patch("/offers/inn/stock", json={"stock": nights}))
        published = ok(shop.http.get("/offers/inn/rates"))
        whole = {"offer": "inn", "version": 1, "channel": "portal", "plan": "flexible", "commission": 20}
        bag = {"bag": {"paid": published["add_ons"]["bag"]}}
        lines = [{"fare": {"stock": {a["id"]: 1}, "paid": a["price"]}} for a in published["rates"] * 2]
        orders = [whole | {"order_id": f"{batch}{n}", "lines": a | bag if n % 2 else a} for n, a in enumerate(lines)]
        assert "error" not in str(ok(shop.http.post("/orders", json={"orders": orders})))
        shop.refit("inn")


def sell_packages(shop):
    """With a levy, a party of which one takes a package, and a sale at check-in."""
    shop.put("fares", **FARES | {"focal": FARE | {"levy": 12}}, holdout=0.3)
    shop.send(
        [ordering(a, "fare", "flex") if n % 3 else declining(a) for n, a in enumerate(shop.quotes(30, offer="fares"))]
    )
    shop.refit("fares")
    booking = shop.quote(offer="fares", quote_id="party", products=party(2, ["fare", "bag", "seat"]))
    buy(shop, booking, "fare", plus={"quantity": 1})
    buy(shop, shop.quote(offer="fares", quote_id="check-in", after="party"), "bag")
    shop.refit("fares")


def run_a_hotel(shop):
    """A calendar, rates, and orders from two channels."""
    shop.put("hotel", tax_rate=0.07, public_prices=True, price_hold=86_400, sells_out=True, timezone="Europe/Berlin")
    nights = {f"double/{day}": {"date": f"2099-03-0{day}", "capacity": 9, "list_price": 90 + day} for day in (1, 2, 3)}
    nights["double/2"] |= {"min_price": 220, "note": "Concert", "cost": 30}
    ok(shop.http.patch("/offers/hotel/stock", json={"stock": nights}))
    stay = shop.quote(offer="hotel", quote_id="stay", products={"fare": {"stock": {each: {} for each in nights}}})
    shop.send([{"quote_id": stay["quote_id"], "order": {"version": 1, "order_id": "b1", "lines": {"fare": {}}}}])
    lines = {"fare": {"stock": dict.fromkeys([*nights, "double/4"], 1), "paid": 480}, "bag": {"paid": 20}}
    order = {"offer": "hotel", "order_id": "b2", "channel": "portal", "customer": "guest", "commission": 75}
    versions = [order | {"version": 1, "lines": lines}, order | {"version": 2, "lines": {"fare": {"paid": 450}}}]
    assert "error" not in str(ok(shop.http.post("/orders", json={"orders": versions})))
    shop.refit("hotel")


def sell_rooms(shop):
    """Stock, public prices, a sale, tax by product, orders and an erased customer."""
    bag = OFFER["ancillaries"][0] | {"tax_rate": 0.19}
    shop.put(
        "rooms", ancillaries=[bag], tax_rate=0.07, holdout=0.3, public_prices=True, price_hold=3600, sells_out=True
    )
    for number in range(60):
        night = {"left": number % 7, "closes_at": f"2099-03-0{1 + number % 5}T18:00:00Z"}
        items = {name: page | {"stock": {f"{name}/{number % 5}": night}} for name, page in PAGE.items()}
        sale, who = {"fare": {"discount": 0.25}, "bag": {"quantity": 2}}, f"guest{number % 20}"
        quote = shop.quote(offer="rooms", quote_id=f"room{number}", customer=who, items=items, products=sale)
        placed = {"version": 1, "item": "LH104", "lines": {key: {} for key in quote["prices"]}}
        for order in [placed, {"version": 2, "lines": {}, "fee": 20}][: number % 3] if quote["prices"] else ():
            shop.send([{"quote_id": quote["quote_id"], "order": order}])
        if quote["prices"] and not number % 3:
            shop.report_on(quote, **{next(iter(quote["prices"])): False})
    ok(shop.http.post("/customers/erase", json={"customer": "guest14"}))
    shop.refit("rooms")


def load(name, database):
    """Fills an empty database of either kind with a stored one, in the format that its name begins with."""
    with tempfile.TemporaryDirectory() as folder, closing(Database(f"sqlite:///{folder}/old.db")) as stored:
        Path(folder, "old.db").write_bytes(gzip.decompress((FOLDER / f"{name}.db.gz").read_bytes()))
        with stored.read() as source, database.write() as target:
            settings = config.Config(attributes={"connection": target})
            settings.set_main_option("script_location", str(migrate.FOLDER))
            command.upgrade(settings, name[:4])
            (tables := sa.MetaData()).reflect(source, only=lambda table, _: table != "alembic_version")
            (own := sa.MetaData()).reflect(target)
            for table in tables.sorted_tables:
                if rows := source.execute(table.select()).mappings().all():
                    target.execute(own.tables[table.name].insert(), rows)


def store(folder):
    address = f"sqlite:///{folder}/live.db"
    key = new_key(address)
    with Process(address, "serve", "--no-worker") as server:
        shop = Shop(server.url, key)
        for name, settings in OFFERS.items():
            shop.put(name, **settings)
            ok(shop.upload("channel,fare_price,fare_bought,fare_list_price\nweb,100,yes,\napp,200,no,180\n", name))
            for _ in range(4):
                shop.send(shop.decide(shop.quotes(100, offer=name), bag=90))
                shop.refit(name)
        shop.put("bookings", **TIERS, tax_rate=0.19, holdout=0.3)
        trade(shop, 120, offer="bookings")
        shop.refit("bookings")
        ok(shop.upload("\n".join(shop.export("bookings").splitlines()[::10]), "bookings"))
        shop.put("new", ramp=0.05, holdout=0.5, pause_on_loss=True)
        ok(shop.upload("fare_price,fare_bought\n15000,yes\n", "new"))
        for _ in range(2):
            shop.send(shop.decide(shop.quotes(60, offer="new", customer="everyone")))
            shop.refit("new")
        ok(shop.http.patch("/offers/new", json={"paused": True}))
        sell_rooms(shop)
        run_a_hotel(shop)
        sell_packages(shop)
        sell_on_sites(shop)
        import_bookings(shop)
        shop.report_on({"quote_id": "q2"}, void=True)
        shop.send(shop.decide([shop.quote(quote_id="known", customer="visitor")]))
        shop.refit()
        expected = {"key": key, "known": shop.quote(quote_id="known", customer="visitor"), "answers": answers(shop)}
        run_command("backup", f"{folder}/copy.db", database_url=address).check_returncode()
    for ending, content in (("db", Path(folder, "copy.db").read_bytes()), ("json", json.dumps(expected).encode())):
        with (FOLDER / f"{migrate.formats()[-1]}.{ending}.gz").open("xb") as file:
            file.write(gzip.compress(content))


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        store(scratch)
