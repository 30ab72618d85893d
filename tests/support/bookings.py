"""An airline that uses all of a booking flow: pages, tiers, parties, tax and refunds."""

import csv
import io
from decimal import Decimal

from tests.support.shop import OFFER

PLUS = {"name": "plus", "group": "fares", "list_price": 25, "min_price": 5, "max_price": 90, "cost": 3}
FLEX = {"name": "flex", "group": "fares", "list_price": 60, "min_price": 10, "max_price": 150, "cost": 9}
TIERS = {"ancillaries": [PLUS, FLEX, *OFFER["ancillaries"]]}
PAGE = {"LH100": {"list_price": "212.00"}, "LH104": {"list_price": "149.00", "cost": 30}}


def party(size, names=("fare", "plus", "flex", "bag")):
    return {name: {"quantity": size} for name in names}


def trade(shop, customers, **fields):
    """Visitors ask for pages, alone or in parties, and some of those who buy get money back. Returns the messages."""
    random, messages = shop.random, []
    for size in (1, 2, 5):
        lists = random.integers(90, 260, 4).tolist()
        items = {f"LH{number}": {"list_price": price, "cost": 7 * number} for number, price in enumerate(lists)}
        quotes = shop.quotes(customers // 3, items=items, products=party(size), **fields)
        messages += [message for quote in quotes for message in _messages(quote, size, random)]
    shop.send(messages)
    return messages


def exported(shop, name="flights"):
    return list(csv.DictReader(io.StringIO(shop.export(name))))


def exported_quotes(shop):
    """Without the orders whose quotes are gone."""
    return [row for row in exported(shop) if row["source"] != "order"]


def total(rows, column):
    return sum(Decimal(row[column] or 0) for row in rows)


def _messages(quote, size, random):
    about, lead = {"quote_id": quote["quote_id"]}, next(iter(quote["prices"]))
    item = str(random.choice(list(quote["items"])))
    if float(quote["items"][item]) > size * random.logistic(200, 30):
        return [about | {"outcomes": {lead: False}}]
    tier = random.choice(["basic", "plus", "flex"])
    outcomes = {key: key in (lead, tier) or (key == "bag" and random.random() < 0.5) for key in quote["prices"]}
    refund = [[], [], [about | {"refunded": "33.33"}], [about | {"refunded": True}]][random.integers(4)]
    return [about | {"outcomes": outcomes, "item": item}, *refund]
