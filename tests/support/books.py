"""A plain ledger of sales, which shares no code with the product. Amounts are in minor units."""

import math
from collections import Counter
from fractions import Fraction

MEASURES = ("revenue", "profit", "tax", "discounts", "refunded")


def nearest(amount):
    return math.floor(amount + Fraction(1, 2))


def shares(amount, weights):
    if not (total := sum(weights.values())):
        return dict.fromkeys(weights, 0) | {next(iter(weights)): amount}
    exact = {name: Fraction(amount * weight, total) for name, weight in weights.items()}
    lucky = sorted(exact, key=lambda name: -(exact[name] % 1))[: amount - sum(map(math.floor, exact.values()))]
    return {name: math.floor(each) + (name in lucky) for name, each in exact.items()}


def _weight(part, units):
    """Its list price without the levy and after the sale, for the quoted quantity and then for these units."""
    quoted = (part["list_price"] - part["levy"]) * part["quantity"] * (1 - Fraction(str(part.get("discount", 0))))
    return nearest(Fraction(nearest(quoted) * units, part["quantity"]))


def totals(rows, unit):
    """Of reports, or of the rows of an export."""
    return {name: sum(Fraction(row[name] or 0) for row in rows) * unit for name in MEASURES}


def expected_totals(bookings):
    figures = [each.figures() for each in bookings if each.is_sale]
    return {name: sum(each[name] for each in figures) for name in MEASURES}


class Booking:
    """A quote, with the offer and the request that it was made from, and all that has been reported of it."""

    def __init__(self, offer, request, quote, unit):
        self.offer, self.request, self.quote, self.unit = offer, request, quote, unit
        self.focal, self.lead = (
            offer["focal"]["name"],
            None if "after" in request else next(iter(quote["prices"]), None),
        )
        self.versions, self.is_void = {}, False
        self.bought, self.item, self.refunded = [], None, 0  # from `outcomes`

    def minor(self, amount):
        return int(Fraction(str(amount)) * self.unit)

    def terms(self, name, item=None):
        """A product's fields as the request leaves them. `usual` has the offer's own."""
        usual = next(each for each in (self.offer["focal"], *self.offer["ancillaries"]) if each["name"] == name)
        given = self.request.get("products", {}).get(name, {}) | (self.request["items"][item] if item else {})
        rates = given.get("tax_rate"), usual.get("tax_rate"), self.offer.get("tax_rate"), 0
        return given | {
            "usual": usual,
            "quantity": given.get("quantity", 1),
            "list_price": self.minor(given.get("list_price") or given.get("price") or usual["list_price"]),
            "cost": self.minor(given.get("cost", usual.get("cost", 0))),
            "levy": self.minor(given.get("levy", usual.get("levy", 0))),
            "tax_rate": Fraction(str(next(rate for rate in rates if rate is not None))),
        }

    def contents(self, key):
        if key == self.lead:
            return [self.focal, *self.quote["bundled"]]
        return self.quote.get("packages", {}).get(key, [key])

    def quantity(self, key):
        names = [self.focal] if key == self.lead else self.contents(key)
        return math.gcd(*(self.terms(name)["quantity"] for name in names))

    def quoted(self, key, item, quantity):
        price = self.quote["items"][item] if item and key == self.lead else self.quote["prices"][key]
        return nearest(Fraction(self.minor(price) * quantity, self.quantity(key)))

    @property
    def is_sale(self):
        return bool(self.versions or self.bought) and not self.is_void

    def units_held(self):
        lines = self._first_and_last()[1]["lines"] if self.is_sale else {}
        return Counter(
            {
                name: math.ceil(Fraction(self.terms(name)["quantity"] * count, self.quantity(key)))
                for key, (count, _) in lines.items()
                for name in self.contents(key)
            }
        )

    def figures(self):
        first, last = self._first_and_last()
        by_rate, cost = Counter({self.terms(self.focal)["tax_rate"]: last["fee"]}), 0
        for key, (quantity, paid) in last["lines"].items():
            parts = {
                name: self.terms(name, last["item"] if name == self.focal else None) for name in self.contents(key)
            }
            units = {a: math.ceil(Fraction(b["quantity"] * quantity, self.quantity(key))) for a, b in parts.items()}
            levy = min(sum(part["levy"] * units[name] for name, part in parts.items()), paid)
            weights = {name: _weight(part, units[name]) for name, part in parts.items()}
            for name, amount in shares(paid - levy, weights).items():
                by_rate[parts[name]["tax_rate"]] += amount
                cost += parts[name]["cost"] * units[name]
        revenue = sum(nearest(amount / (1 + rate)) for rate, amount in by_rate.items())
        at_first, at_last = (sum(paid for _, paid in each["lines"].values()) + each["fee"] for each in (first, last))
        below = sum(self.quoted(key, first["item"], count) - paid for key, (count, paid) in first["lines"].items())
        amounts = revenue, revenue - cost, at_last - revenue, max(below, 0), max(at_first - at_last, 0)
        return dict(zip(MEASURES, amounts, strict=True))

    def _first_and_last(self):
        if self.versions:
            orders = self._priced_orders()
            return orders[0], orders[-1]
        prices = {key: self.quoted(key, self.item, self.quantity(key)) for key in self.bought}
        kept = {} if self.refunded is True else shares(max(sum(prices.values()) - self.refunded, 0), prices)
        lines = ({key: (self.quantity(key), paid) for key, paid in each.items()} for each in (prices, kept))
        return [{"item": self.item, "lines": each, "fee": 0} for each in lines]

    def _priced_orders(self):
        """A line without `paid` costs as much for each unit as it last did, or else what was quoted."""
        orders, last_paid = [], {}
        for _, order in sorted(self.versions.items()):
            item, lines = order.get("item"), {}
            for key, line in order["lines"].items():
                count, same = line.get("quantity", self.quantity(key)), (key, item if key == self.lead else None)
                if "paid" in line:
                    paid = self.minor(line["paid"])
                    last_paid[same] = Fraction(paid, count)
                else:
                    paid = nearest(last_paid[same] * count) if same in last_paid else self.quoted(key, item, count)
                lines[key] = count, paid
            orders.append({"item": item, "lines": lines, "fee": self.minor(order.get("fee", 0))})
        return orders
