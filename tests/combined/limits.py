"""What the manual promises of a quote's prices, worked out from the offer and the request alone."""

import math
from collections import Counter
from fractions import Fraction
from typing import NamedTuple


class Limits(NamedTuple):
    """Totals in minor units. The step and the ending are for one unit."""

    low: int
    high: int
    listed: int
    quantity: int
    step: int
    ending: int
    discount: Fraction
    levy: int

    def within_ramp(self, ramp):
        room = math.ceil(ramp * (self.listed or self.high)) if ramp else math.inf
        return self._replace(low=max(self.low, self.listed - room), high=min(self.high, self.listed + room))

    def is_on_step(self, price):
        return price % self.quantity == 0 and (price // self.quantity - self.ending) % self.step == 0


def limits_of(booking, name, item=None):
    terms, minor = booking.terms(name, item), booking.minor
    usual, count, listed = terms["usual"], terms["quantity"], terms["list_price"]
    levy = terms["levy"]
    scale = Fraction(listed - levy, minor(usual["list_price"]) - levy) if minor(usual["list_price"]) else 1
    low, high = (levy + (minor(usual[bound]) - levy) * scale for bound in ("min_price", "max_price"))
    low = max(minor(terms["min_price"]) if "min_price" in terms else math.ceil(low), levy)
    high = minor(terms["max_price"]) if "max_price" in terms else math.floor(high)
    step, ending = minor(usual["price_step"]), minor(usual["price_ending"])
    if "price" in terms:
        low, high, step, ending = minor(terms["price"]), minor(terms["price"]), 1, 0
    discount = Fraction(str(terms.get("discount", 0)))
    return Limits(
        low * count, high * count, min(max(listed, low), high) * count, count, step, ending, discount, levy * count
    )


def check_prices(booking, ramp):
    quote, offer = booking.quote, booking.offer
    _check_what_is_on_sale(booking)
    if not quote["prices"]:
        return
    chosen = quote.get("before_discount") or quote["prices"]
    leads = (quote.get("items_before_discount") or quote["items"]) if "items" in quote else {None: chosen[booking.lead]}
    # On a public page, each item is held out by its own date.
    may_be_mixed = offer["public_prices"] and offer["sells_out"] and None not in leads and quote["source"] != "paused"
    is_listed = quote["source"] != "learner" and not may_be_mixed
    assert not (is_listed and quote["bundled"])
    for item, price in leads.items():
        parts = [limits_of(booking, booking.focal, item), *(limits_of(booking, name) for name in quote["bundled"])]
        charged = quote["items"][item] if item else quote["prices"][booking.lead]
        _check_price(booking.minor(price), booking.minor(charged), parts, ramp, is_listed)
    for name in quote["add_ons"]:
        price, charged = booking.minor(chosen[name]), booking.minor(quote["prices"][name])
        _check_price(price, charged, [limits_of(booking, name)], ramp, is_listed)
    assert not {"plus", "flex"} & set(quote["bundled"])
    assert offer["mechanism"] != "unbundled" or not quote["bundled"]


def check_packages(offer, quote):
    """Their guarantee holds with a sale and without it."""
    shown = quote.get("packages", {})
    assert len(shown) <= (offer["packages_shown"] or 8)
    assert (quote["strategy"] == "mixed") == bool(shown)
    assert not (offer["packages"] and quote["bundled"])
    for amounts in filter(None, (quote["prices"], quote.get("before_discount"))):
        prices = {key: Fraction(price) for key, price in amounts.items()}
        for name, parts in shown.items():
            assert prices[name] <= sum(prices[part] for part in parts)
            inside = [other for other, own in shown.items() if set(own) < set(parts)]
            assert all(prices[name] > prices[each] for each in inside + parts * (len(parts) > 1))


def check_later_sale(later, family):
    """`family` has the booking, and the later sales before this one."""
    quote, held = later.quote, sum((each.units_held() for each in family), Counter())
    assert (list(quote["prices"]), quote["bundled"]) == (quote["add_ons"], [])
    assert quote["source"] == "paused" or (quote["source"] == "holdout") == (family[0].quote["source"] == "holdout")
    for name, price in (quote.get("before_discount") or quote["prices"]).items():
        assert not held[name] or held[name] < family[0].terms(name)["quantity"]
        for earlier in (each for each in family if name in each.quote["prices"] and not each.is_void):
            assert Fraction(price) / later.quantity(name) >= Fraction(earlier.quote["prices"][name]) / earlier.quantity(
                name
            )


def check_preview(preview, quote):
    """A preview is what is charged, apart from the price test."""
    real = preview["real_quotes"]
    assert preview.get("sold_out") == quote.get("sold_out")
    if quote["source"] == "holdout" and preview["source"] != "holdout":
        assert quote["prices"] == preview["at_list_prices"]["prices"]
    elif quote["bundled"] == preview["bundled"]:
        for field in ("prices", "items"):
            for key, price in quote.get(field, {}).items():
                assert float(real[field][key]["min_price"]) <= float(price) <= float(real[field][key]["max_price"])
    else:
        assert real["bundle_share"] > 0 if quote["bundled"] else real["bundle_share"] < 1


def _check_what_is_on_sale(booking):
    quote, request = booking.quote, booking.request

    def is_on_sale(line):
        return line.get("available", True) and all(each["left"] >= 1 for each in line.get("stock", {}).values())

    leads = request.get("items") or {booking.focal: request["products"][booking.focal]}
    on_sale = [name for name, line in leads.items() if is_on_sale(line)]
    assert bool(quote["prices"]) == bool(on_sale)
    assert list(quote.get("items", on_sale)) == on_sale
    extras = {a["name"] for a in booking.offer["ancillaries"] if is_on_sale(request["products"].get(a["name"], {}))}
    assert {*quote["bundled"], *quote["add_ons"]} == (extras if on_sale else set())


def _check_price(price, charged, parts, ramp, is_listed):
    own, allowed = parts[0], [part.within_ramp(ramp) for part in parts]
    assert sum(each.low for each in allowed) <= price <= sum(each.high for each in allowed)
    assert price == own.listed or not is_listed
    if len(parts) == 1:
        has_a_step = own.high - own.low >= own.step * own.quantity
        assert own.is_on_step(price) or price == own.listed or not has_a_step
        coin = 1 if own.low == own.high else math.gcd(own.step, own.ending)
        coin = own.quantity * (coin if 50 * coin * own.quantity <= own.listed else math.gcd(coin, 5))
        exact = own.levy + (price - own.levy) * (1 - own.discount)
        assert abs(charged - exact) <= own.quantity * math.gcd(own.step, own.ending) / 2
        assert (
            charged == price
            if not own.discount
            else charged % coin == 0 or charged in (price, own.levy) or price == own.listed or not has_a_step
        )
    assert charged <= price
