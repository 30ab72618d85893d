"""One offer, and the things that happen to it. All that is promised is checked after each of them."""

import random
from contextlib import closing
from datetime import timedelta
from fractions import Fraction

from bundlewise.db import clock
from bundlewise.learning import steps
from bundlewise.learning.purging import purge
from bundlewise.times import to_micros
from tests.combined import drawing
from tests.combined.calendars import Calendar, OutsideOrder, Stay
from tests.combined.limits import check_later_sale, check_packages, check_preview, check_prices
from tests.support.bookings import exported
from tests.support.books import Booking, expected_totals, totals
from tests.support.shop import ok
from tests.support.stock import calendar, set_stock

FAILURES = {"fit_failed", "stock_failed", "learning_failed", "unreadable_quotes", "quotes_refused"}
RETENTION = timedelta(days=2)


def play(service, seed, length):
    """The service must be on a test clock."""
    with closing((shop := service.new_shop()).http):
        story = Story(service, shop, random.Random(seed))
        try:
            for _ in range(length):
                story.take_a_step()
            story.end()
        except Exception as error:
            error.add_note(f"Seed {seed}, after {', '.join(story.steps)}.\n{story.offer}\n{story.latest}")
            raise


class Story:
    def __init__(self, service, shop, chance):
        self.service, self.shop, self.chance = service, shop, chance
        self.steps, self.latest, self.checked_export = [], None, None
        self.bookings, self.purged, self.moments = [], [], []
        self.calendar, self.outside, self.families = Calendar(), [], {}
        shop.http.event_hooks["response"] = [self._never_fails]
        self.offer = self.known_to_storefront = ok(shop.http.put("/offers/flights", json=drawing.offer(chance)))
        self.key, self.unit = service.offer_key(shop), drawing.UNITS[self.offer["currency"]]

    def take_a_step(self):
        weights = {
            self.trade: 6,
            self.change_orders: 4,
            self.sell_later: 3,
            self.edit_the_calendar: 3,
            self.sell_elsewhere: 3,
            self.learn: 4,
            self.move_the_clock: 3,
            self.edit_products: 2,
            self.edit_settings: 2,
            self.pause_or_resume: 1,
            self.import_history: 1,
            self.import_bookings: 1,
            self.erase_a_customer: 1,
            self.void_a_period: 0.5,
            self.purge: 1,
            self.look_at_everything: 1,
        }
        (step,) = self.chance.choices(list(weights), list(weights.values()))
        self.steps.append(step.__name__)
        self.moments.append((self.shop.now(), len(self.bookings)))
        clock.follow(self.service.database)
        step()
        self.offer = ok(self.shop.http.get("/offers/flights"))  # it may have paused itself
        self._check_a_preview()
        self._check_the_books()
        self._check_the_calendar()

    def end(self):
        """Once every window has ended and both outcomes have been reported, nothing is left waiting."""
        self.steps.append("end")
        while not (booking := self._quote([self._request()])[0]).lead:
            pass
        self._send(booking, outcomes={booking.lead: False})
        self.shop.wait(days=1, seconds=1)
        clock.follow(self.service.database)
        self.learn()
        assert self.shop.status()["waiting"] == 0
        self._check_the_books()

    def trade(self):
        chance, messages = self.chance, []
        for booking in self._quote([self._request() for _ in range(chance.choice([3, 10, 40]))]):
            if booking.lead and (luck := chance.random()) < 0.9:
                message = self._order(booking) if luck < 0.25 else self._outcomes(booking, is_bought=luck < 0.5)
                messages.append({"quote_id": booking.quote["quote_id"], **message})
        self.shop.send(messages)

    def change_orders(self):
        """Late purchases, new versions, refunds, cancellations and voids."""
        chance, priced = self.chance, [each for each in self.bookings if each.lead and each not in self.purged]
        for booking in chance.sample(priced, min(len(priced), 6)):
            if (luck := chance.random()) < 0.1:
                booking.is_void = True
                self._send(booking, void=True)
            elif luck < 0.5 and booking.bought and not booking.versions:
                amount = int(chance.random() * booking.quoted(booking.lead, booking.item, 1) / self.unit)
                cancels = booking.refunded is True or luck < 0.25
                booking.refunded = cancels or max(booking.refunded, amount * self.unit)
                self._send(booking, refunded=cancels or amount)
            else:
                self._send(booking, **self._order(booking))

    def sell_later(self):
        chance, kept = self.chance, [each for each in self.bookings if each.lead and each not in self.purged]
        ordered = [each for each in kept if each.units_held()]
        for first in (
            chance.sample(ordered, min(len(ordered), 5)) if self.offer["learner"]["type"] == "adaptive" else ()
        ):
            products = {
                a["name"]: {"quantity": chance.randint(1, 2), "discount": chance.choice([0, 0.2])}
                for a in self.offer["ancillaries"]
            }
            self.latest = request = {"after": first.quote["quote_id"], "products": products}
            later = Booking(self.offer, request, ok(self.shop.http.post("/quote", json=request)), self.unit)
            check_later_sale(later, family := self.families.setdefault(first, [first]))
            family.append(later)
            self.bookings.append(later)
            if (order := drawing.order(chance, later))["lines"]:
                later.versions[order["version"]] = order
                self._send(later, order=order)

    def edit_the_calendar(self):
        if self.offer["learner"]["type"] == "adaptive":
            self.latest = patch = drawing.calendar_patch(self.chance, self.calendar.rows, self.moments[-1][0])
            set_stock(self.shop, patch)
            self.calendar.patch(patch)

    def sell_elsewhere(self):
        """New orders, versions that come out of turn or twice, and voids."""
        chance, requests, published = self.chance, [], self.shop.http.get("/offers/flights/rates").json()
        for _ in range(chance.choice([1, 8])):
            if not self.outside or chance.random() < 0.6:
                self.outside.append(OutsideOrder(f"b{len(self.outside)}", self.offer, self.unit))
            order, number = (
                self.outside[-1] if not self.outside[-1].versions else chance.choice(self.outside),
                chance.randint(1, 4),
            )
            if number not in order.versions:
                order.add(number, drawing.outside_order(chance, self.offer, self.moments[-1][0], published), self.offer)
            order.is_void |= (is_void := chance.random() < 0.05)
            head = {"offer": "flights", "order_id": order.order_id, "version": number, "void": is_void}
            requests.append(
                head | order.versions[number] | {"channel": "portal", "customer": f"guest{chance.randrange(12)}"}
            )
        self.latest = requests, (results := ok(self.shop.http.post("/orders", json={"orders": requests}))["results"])
        assert not any("error" in each for each in results)

    def learn(self):
        """As a worker does, and then as a seller may."""
        while steps.step(self.service.database, self.key) is steps.Step.MORE_TO_READ:
            pass
        status = self.shop.refit(full=self.chance.random() < 0.3)
        assert not [alert for alert in status["alerts"] if alert["code"] in FAILURES]

    def move_the_clock(self):
        self.shop.wait(minutes=self.chance.choice([2, 45, 24 * 60, 3 * 24 * 60]))

    def edit_products(self):
        before, body = self.offer, drawing.edit_of_products(self.chance, self.offer)
        self.latest = body
        ok(self.shop.http.post("/offers/flights/effect", json=body))
        after = ok(self.shop.http.put("/offers/flights", json=body))
        may_change = {*body, "warnings", "learner"}  # the paper's learner works out a bound from the prices
        assert {a: after[a] for a in after.keys() - may_change} == {a: before[a] for a in before.keys() - may_change}
        self.known_to_storefront = before if self.chance.random() < 0.5 else after

    def edit_settings(self):
        drawn = drawing.settings(self.chance, self.offer["learner"]["type"] == "confidence")
        together = [("holdout", "pause_on_loss"), ("price_hold", "public_prices")]
        together += [(name,) for name in drawn if not any(name in pair for pair in together)]
        self.latest = changes = {
            name: drawn[name] for names in drawing.some(self.chance, together, 0.3) for name in names
        }
        assert self.shop.patch(**changes).items() >= changes.items()
        self.known_to_storefront = self.known_to_storefront | changes

    def pause_or_resume(self):
        self.shop.patch(paused=not self.offer["paused"])

    def import_history(self):
        http, chance = self.shop.http, self.chance
        if (imports := ok(http.get("/offers/flights/imports"))["imports"]) and chance.random() < 0.4:
            ok(http.delete(f"/offers/flights/history/{imports[0]['import_id']}"))
        else:
            rows = (f"{chance.randint(120, 190)},{chance.choice(['yes', 'no'])}" for _ in range(30))
            ok(self.shop.upload("\n".join(["fare_price,fare_bought", *rows])))

    def import_bookings(self):
        """Each list updates the last. Its nights are of a kind of their own, whose rows come as a spreadsheet."""
        http, chance, day = self.shop.http, self.chance, (self.shop.now() + timedelta(days=9)).date()
        rooms = {number: chance.randint(0, 2) for number in range(chance.randint(1, 4))}
        rows = "".join(f"listed{a},2026-01-05,{day},Loft,{n},{'ok' if n else 'cancelled'}\n" for a, n in rooms.items())
        result = ok(self.shop.upload("quote_id,time,arrival,room_type,rooms,status\n" + rows, trust=True))
        if self.offer["learner"]["type"] == "adaptive" and result["imported"] == len(rooms):
            ok(http.post("/offers/flights/calendar", content=f"id,kind,date\nloft-{day},loft,{day}\n"))
            found = ok(http.post("/offers/flights/orders/search", json={"stock": f"loft-{day}"}))["orders"]
            held = {each["order_id"]: sum(a["quantity"] for a in each["lines"].values()) for each in found}
            assert held.items() >= {f"listed{number}": n for number, n in rooms.items() if n}.items()
            assert calendar(self.shop, limit=10_000)[f"loft-{day}"]["booked"] == sum(held.values())

    def erase_a_customer(self):
        customer, http = f"guest{self.chance.randrange(12)}", self.shop.http
        theirs = [each for each in self.bookings if each.request.get("customer") == customer]
        ok(http.post("/customers/erase", json={"customer": customer}))
        assert ok(http.post("/offers/flights/quotes/search", json={"customer": customer}))["quotes"] == []
        assert ok(http.post("/offers/flights/orders/search", json={"customer": customer}))["orders"] == []
        for booking in (each for each in theirs if each not in self.purged and not _is_shared(each.quote)):
            assert ok(http.get(f"/quotes/{booking.quote['quote_id']}"))["covariates"] == {}

    def void_a_period(self):
        since, first = self.chance.choice(self.moments)
        ok(self.shop.http.post("/offers/flights/void", json={"from": since.isoformat(), "to": "2100-01-01T00:00:00Z"}))
        for booking in self.bookings[first:]:
            booking.is_void |= booking not in self.purged

    def purge(self):
        cutoff = self.shop.now() - RETENTION
        purge(self.service.database, self.key, to_micros(cutoff))
        self.purged = self.bookings[: max([count for time, count in self.moments if time <= cutoff], default=0)]
        for booking in self.bookings[len(self.purged) :][:100]:
            if self.shop.http.get(f"/quotes/{booking.quote['quote_id']}").is_success:
                break
            self.purged.append(booking)
        for booking in self.purged[-1:]:
            assert self.shop.http.get(f"/quotes/{booking.quote['quote_id']}").status_code == 404

    def look_at_everything(self):
        http, kept = self.shop.http, self.bookings[len(self.purged) :]
        for curve in ok(http.get("/offers/flights/insights"))["curves"]:
            assert all(0 <= chance <= 1 for chance in curve["purchase_probability"]["estimate"]), curve
        for part in ("stock", "changes", "report?timezone=Asia/Tokyo"):
            ok(http.get(f"/offers/flights/{part}"))
        for part in ("quotes", "orders"):
            ok(http.post(f"/offers/flights/{part}/search", json={}))
        for booking in self.chance.sample(kept, min(len(kept), 5)):
            self.latest, quote = booking.request, booking.quote
            explanation = ok(http.get(f"/quotes/{quote['quote_id']}/explanation"))["explanation"]
            sums = {key: sum(Fraction(each["amount"]) for each in causes) for key, causes in explanation.items()}
            assert sums == {key: Fraction(price) for key, price in (quote["prices"] | quote.get("items", {})).items()}

    def _request(self):
        request = drawing.request(self.chance, self.known_to_storefront, self.moments[-1][0])
        if self.calendar.rows and self.chance.random() < 0.5:
            request = drawing.request_by_id(self.chance, request, self.moments[-1][0])
        return request | {"offer": "flights", "quote_id": f"q{self.chance.getrandbits(60)}"}

    def _quote(self, requests):
        shown = self._shown() if self.calendar.rows else {}
        rates = self.shop.http.get("/offers/flights/rates").json()
        results, made = ok(self.shop.http.post("/quote/batch", json={"quotes": requests}))["results"], []
        ramp = self.shop.status()["ramp_limit"]
        for request, quote in zip(requests, results, strict=True):
            self.latest = request, quote
            assert "error" not in quote
            check_packages(self.offer, quote)
            if "own-" not in str(request):
                made.append(booking := Booking(self.offer, request, quote, self.unit))
                check_prices(booking, ramp)
                continue
            made.append(stay := Stay(self.offer, request, quote, self.unit, shown))
            if not stay.has_rates or quote["holds_until"] == rates["holds_until"]:
                stay.check(rates.get("add_ons"))
        self.bookings += made
        return made

    def _order(self, booking):
        order = drawing.order(self.chance, booking)
        booking.versions[order["version"]] = order
        return {"order": order}

    def _outcomes(self, booking, is_bought):
        if not is_bought:
            return {"outcomes": {booking.lead: False}}
        while not (order := drawing.order(self.chance, booking))["lines"]:
            pass
        booking.bought, booking.item = [a for a in booking.quote["prices"] if a in order["lines"]], order.get("item")
        reported = booking.quote["prices"] if self.chance.random() < 0.7 else booking.bought
        return {"outcomes": {key: key in booking.bought for key in reported}, "item": booking.item}

    def _send(self, booking, **message):
        self.latest = booking.request, booking.quote, message
        ok(self.shop.http.post("/feedback", json={"quote_id": booking.quote["quote_id"], **message}))

    def _check_a_preview(self):
        # An export refits, and that model must not be taken up between the preview and the quote. This takes it up now.
        ok(self.shop.http.get("/health/ready"))
        self.latest = request = self._request()
        preview = ok(self.shop.http.post("/preview", json=request))
        (booking,) = self._quote([request])
        self.latest = request, booking.quote, preview
        if preview.get("holds_until") == booking.quote.get("holds_until"):
            check_preview(preview, booking.quote)

    def _check_the_books(self):
        report, rows = self.shop.report(), exported(self.shop)
        by_change, own_rows = self.shop.report(basis="changes"), [row for row in rows if row["source"] != "import"]
        expected = expected_totals([*self.bookings, *self.outside])
        for found in ([report], report["periods"], report["products"].values(), by_change["periods"], own_rows):
            assert totals(found, self.unit) == expected
        assert sum(Fraction(each["profit"]) for each in report["channels"].values()) * self.unit == expected["profit"]
        if rows and totals(rows, self.unit) != self.checked_export:
            self._check_that_the_export_imports(rows)

    def _shown(self, **span):
        return {name: row for name, row in calendar(self.shop, limit=10_000, **span).items() if name.startswith("own-")}

    def _check_the_calendar(self):
        stays = [each for each in self.bookings if isinstance(each, Stay)]
        self.calendar.check(self._shown(**{"from": "2020-01-01"}), [*stays, *self.outside])

    def _check_that_the_export_imports(self, rows):
        http, self.checked_export = self.shop.http, totals(rows, self.unit)
        ok(http.put("/offers/twin", json=self.offer))
        ok(self.shop.upload(self.shop.export(), "twin", trust=True))
        assert totals(exported(self.shop, "twin"), self.unit) == self.checked_export
        ok(http.delete("/offers/twin"))

    @staticmethod
    def _never_fails(response):
        assert response.status_code < 500, response.request.url


def _is_shared(quote):
    return any("stands for many people" in warning for warning in quote["warnings"])
