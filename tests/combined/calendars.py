"""A plain calendar and ledger for stock that is named by id, and for orders without a quote."""

from collections import Counter
from fractions import Fraction

from tests.support.books import MEASURES, Booking, nearest

SETTINGS = ("capacity", "list_price", "fixed_price", "min_price", "max_price", "closed", "min_stay")


class Calendar:
    def __init__(self):
        self.rows = {}

    def patch(self, changes):
        for stock_id, change in changes.items():
            self.rows[stock_id] = dict.fromkeys(SETTINGS) | self.rows.get(stock_id, {}) | change

    def check(self, shown, sales):
        """After a statement of `left`, what is left depends on the orders' times, which other tests cover."""
        booked = sum((each.stock() for each in sales), Counter())
        assert shown.keys() == self.rows.keys()
        for stock_id, row in self.rows.items():
            found = shown[stock_id]
            assert {a: found[a] and Fraction(found[a]) for a in SETTINGS} == {a: row[a] for a in SETTINGS}
            assert found["booked"] == booked[stock_id], stock_id
            if row.get("left") is None:
                assert found["left"] == (row["capacity"] and max(row["capacity"] - booked[stock_id], 0))


class Stay(Booking):
    """A quote whose leads name the calendar's stocks by id. `shown` has those rows as the service gave them."""

    def __init__(self, offer, request, quote, unit, shown):
        super().__init__(offer, request, quote, unit)
        self.shown = shown
        self.nights = {
            name: list(line["stock"])
            for name, line in (request.get("items") or {None: request["products"]["fare"]}).items()
        }
        self.has_rates = offer["public_prices"] and any(set(each) <= shown.keys() for each in self.nights.values())

    def terms(self, name, item=None):
        terms = super().terms(name, item)
        if name == self.focal:
            nights = self.nights.get(item) or next(iter(self.nights.values()))
            total = sum(self.minor(self.shown[each]["list_price"]) for each in nights if each in self.shown)
            return terms | {"quantity": len(nights), "list_price": Fraction(total, len(nights))}
        is_published = self.has_rates and "price" not in terms
        return terms | {"list_price": self.minor(terms["usual"]["list_price"])} if is_published else terms

    def stock(self):
        """A lower quantity frees the last nights."""
        last = self._first_and_last()[1] if self.is_sale else {"lines": {}}
        quantity = last["lines"].get(self.lead, (0,))[0]
        return Counter(self.nights[last["item"]][:quantity] if quantity else ())

    def check(self, add_ons):
        """`add_ons` has the published prices, if there are rates."""
        quote = self.quote
        on_sale = [name for name, nights in self.nights.items() if self._is_on_sale(nights)]
        full = quote.get("before_discount") or quote["prices"]
        leads = quote.get("items_before_discount") or quote.get("items") or {None: full[self.lead]} if full else {}
        assert list(leads) == on_sale
        for name, price in leads.items():
            rows = [self.shown[each] for each in self.nights[name]]
            floors = [self.minor(row["fixed_price"] or row["min_price"] or 0) for row in rows]
            ceilings = [row["fixed_price"] or row["max_price"] for row in rows]
            assert self.minor(price) >= sum(floors)
            assert quote["bundled"] or None in ceilings or self.minor(price) <= sum(map(self.minor, ceilings))
            if self.has_rates:
                assert (self.minor(price), quote["bundled"]) == (sum(self.minor(row["price"]) for row in rows), [])
        for name in quote["add_ons"] if self.has_rates else ():
            terms = self.terms(name)
            assert self.minor(full[name]) == self.minor(terms.get("price", add_ons[name])) * terms["quantity"]

    def _is_on_sale(self, nights):
        rows = [self.shown.get(each) for each in nights]
        is_free = all(row and not row["closed"] and row["left"] != 0 for row in rows)
        return is_free and len(nights) >= (rows[0]["min_stay"] or 0)


class OutsideOrder:
    """Each line keeps the cost and the tax that it had when it was first reported."""

    def __init__(self, order_id, offer, unit):
        self.order_id, self.unit, self.fee_rate = order_id, unit, _rate(offer, offer["focal"])
        self.versions, self.products, self.is_void = {}, {}, False

    def add(self, number, version, offer):
        self.versions[number] = version
        for product in (each for each in (offer["focal"], *offer["ancillaries"]) if each["name"] in version["lines"]):
            self.products.setdefault(
                product["name"], (*(Fraction(product[a]) * self.unit for a in ("cost", "levy")), _rate(offer, product))
            )

    @property
    def is_sale(self):
        return not self.is_void

    def stock(self):
        lines = self.versions[max(self.versions)]["lines"]
        return Counter(lines["fare"]["stock"] if lines and self.is_sale else ())

    def figures(self):
        first, last = (self.versions[end(self.versions)] for end in (min, max))
        by_rate, cost = Counter({self.fee_rate: last["fee"] * self.unit}), last["commission"] * self.unit
        for name, line in last["lines"].items():
            (unit_cost, levy, rate), quantity = self.products[name], line.get("quantity") or sum(line["stock"].values())
            by_rate[rate] += max(line["paid"] * self.unit - levy * quantity, 0)
            cost += unit_cost * quantity
        revenue = sum(nearest(amount / (1 + rate)) for rate, amount in by_rate.items())
        at_first, at_last = (
            self.unit * (a["fee"] + sum(b["paid"] for b in a["lines"].values())) for a in (first, last)
        )
        return dict(
            zip(MEASURES, (revenue, revenue - cost, at_last - revenue, 0, max(at_first - at_last, 0)), strict=True)
        )


def _rate(offer, product):
    return Fraction(str(offer["tax_rate"] if product["tax_rate"] is None else product["tax_rate"]))
