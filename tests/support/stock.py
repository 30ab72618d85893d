"""Requests that name stock."""

from datetime import timedelta

from tests.support.shop import ok


def stock(shop, left, days=10, name="seats", **more):
    """One stock, which closes at six in the evening so many days from now."""
    closes_at = (shop.now() + timedelta(days=days)).replace(hour=18, minute=0, second=0, microsecond=0)
    return {name: {"left": left, "closes_at": closes_at.isoformat(), **more}}


def fare_with(stocks, **more):
    return {"fare": {"stock": stocks, **more}}


def calendar(shop, **params):
    return {each["id"]: each for each in ok(shop.http.get("/offers/flights/stock", params=params))["stock"]}


def set_stock(shop, rows=None, **more):
    return ok(shop.http.patch("/offers/flights/stock", json={"stock": (rows or {}) | more}))


def rush(shop, days=3, a_day=100, **request):
    """So many visitors come each day and decide, and the service then catches up."""
    for _ in range(days):
        quotes = shop.quotes(a_day, **request)
        messages = shop.decide([quote for quote in quotes if quote["prices"]])
        for message, quote in zip(messages, quotes, strict=False):
            if "items" in quote and any(message["outcomes"].values()):
                message["item"] = min(
                    quote["items"], key=lambda name: float(quote["items"][name]) + shop.random.gumbel(0, 20)
                )
        shop.send(messages)
        shop.wait(days=1)
    return shop.refit()
