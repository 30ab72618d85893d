"""A small hotel on a test clock, whose guests search for one night and book what they can afford."""

from datetime import timedelta

from tests.support.shop import ok

ROOMS = {"double": (120, 20), "suite": (220, 5)}  # the list price on a weekday, and how many there are
WEEKEND_EXTRA = 15
STAYS = {
    "currency": "EUR",
    "sells_out": True,
    "tax_rate": 0.07,
    "timezone": "Europe/Berlin",
    "public_prices": True,
    "price_hold": 86_400,
    "mechanism": "unbundled",
    "focal": {"name": "room", "list_price": 120, "min_price": 80, "max_price": 200, "cost": 25, "price_step": 1},
    "ancillaries": [
        {
            "name": "breakfast",
            "list_price": 16,
            "min_price": 8,
            "max_price": 28,
            "cost": 6,
            "price_step": 1,
            "tax_rate": 0.19,
        }
    ],
    "covariates": {"days_ahead": {"type": "number", "min": 0, "max": 180}, "weekend": {"type": "boolean"}},
}


class Hotel:
    def __init__(self, shop, **settings):
        self.shop, self.sold, self._searches = shop, {}, 0
        shop.move_to((shop.now() + timedelta(days=1)).replace(hour=9, minute=0))
        shop.put("stays", **STAYS | settings)
        self.today = shop.now().date()

    def fill(self, days):
        rows = {
            f"{name}/{night}": {
                "kind": name,
                "date": str(night),
                "capacity": rooms,
                "list_price": list_price + WEEKEND_EXTRA * (night.weekday() in (4, 5)),
            }
            for name, (list_price, rooms) in ROOMS.items()
            for night in (self.today + timedelta(ahead) for ahead in range(days))
        }
        ok(self.shop.http.patch("/offers/stays/stock", json={"stock": rows}))

    def search(self, night):
        self._searches += 1
        return {
            "offer": "stays",
            "quote_id": f"s{self._searches}",
            "covariates": {"days_ahead": (night - self.today).days, "weekend": night.weekday() in (4, 5)},
            "items": {name: {"stock": {f"{name}/{night}": {}}} for name in ROOMS},
        }

    def play(self, days, searches_a_day, horizon):
        random = self.shop.random
        self.fill(days + horizon)
        for _ in range(days):
            nights = [self.today + timedelta(int(ahead)) for ahead in random.triangular(0, 0, horizon, searches_a_day)]
            nights += [night for night in nights if night.weekday() in (4, 5)]
            quotes = self.shop.http.post("/quote/batch", json={"quotes": list(map(self.search, nights))}).json()[
                "results"
            ]
            self.shop.send([self._decide(*each) for each in zip(nights, quotes, strict=True) if each[1]["prices"]])
            self.shop.refit("stays")
            self.shop.wait(days=1)
            self.today += timedelta(1)
        self.shop.refit("stays")

    def _decide(self, night, quote):
        random = self.shop.random
        worth = random.lognormal(0.1 * (night.weekday() in (4, 5)) - 0.15, 0.3)
        gains = {
            name: worth * ROOMS[name][0] + random.normal(0, 12) - float(price) for name, price in quote["items"].items()
        }
        item = max(gains, key=gains.get)
        if gains[item] < 0 or self.sold.get((item, night), 0) >= ROOMS[item][1]:
            return {"quote_id": quote["quote_id"], "outcomes": {"room": False}}
        self.sold[item, night] = self.sold.get((item, night), 0) + 1
        lines = {"room": {}} | ({"breakfast": {}} if random.normal(17, 6) > float(quote["prices"]["breakfast"]) else {})
        return {"quote_id": quote["quote_id"], "order": {"version": 1, "item": item, "lines": lines}}
