"""An airline that shows Plus and Flex beside their parts."""

from decimal import Decimal

FARE = {"name": "fare", "list_price": 90, "min_price": 30, "max_price": 270, "cost": 15}
BAG = {"name": "bag", "list_price": 30, "min_price": 8, "max_price": 90, "cost": 7}
SEAT = {"name": "seat", "list_price": 12, "min_price": 3, "max_price": 36}
CHANGE = {"name": "change", "list_price": 25, "min_price": 7, "max_price": 75, "cost": 8}
PLUS = {"name": "plus", "includes": ["bag", "seat"], "list_price": 38}
FLEX = {"name": "flex", "includes": ["bag", "seat", "change"], "list_price": 58}
FARES = {"focal": FARE, "ancillaries": [BAG, SEAT, CHANGE], "packages": [PLUS, FLEX]}


def amounts(quote):
    return {key: Decimal(price) for key, price in quote["prices"].items()}


def assert_packages_in_order(quote):
    prices, packages = amounts(quote), {name: set(parts) for name, parts in quote["packages"].items()}
    for name, parts in packages.items():
        assert prices[name] <= sum(prices[part] for part in parts), (name, prices)
        assert len(parts) == 1 or all(prices[name] > prices[part] for part in parts), (name, prices)
        assert all(prices[name] > prices[other] for other in packages if packages[other] < parts), (name, prices)


def ordering(quote, *keys, version=1, **lines):
    """A message with an order of these keys in full, and of the lines that are given by name."""
    return {"quote_id": quote["quote_id"], "order": {"version": version, "lines": {key: {} for key in keys} | lines}}


def buy(shop, quote, *keys, **more):
    return shop.send([ordering(quote, *keys, **more)])[0]


def declining(quote):
    return {"quote_id": quote["quote_id"], "outcomes": {next(iter(quote["prices"])): False}}
