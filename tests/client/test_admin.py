"""Public prices, stock, erasure, webhooks and the test clock, through both clients."""

from contextlib import closing
from datetime import timedelta

import pytest
from standardwebhooks import Webhook

from bundlewise.client import ConflictError, NotFoundError
from tests.support.receiver import receiver
from tests.support.shop import CUSTOMER
from tests.support.threaded import service_in_a_thread


@pytest.fixture(scope="module")
def own_service():
    with service_in_a_thread("sqlite", test_clock=True, webhook_hosts="127.0.0.1") as service:
        yield service


@pytest.fixture
def pricing(own_service, connect):
    with closing((shop := own_service.new_shop()).http):
        shop.put()
        return connect(shop.url, shop.key, timeout=60)


def test_public_prices_are_those_of_a_quote_until_the_clock_moves_on(pricing):
    with pytest.raises(ConflictError):
        pricing.prices([{"offer": "flights"}])
    pricing.patch_offer("flights", public_prices=True, price_hold=86_400)
    morning = (pricing.clock() + timedelta(days=1)).replace(hour=6)
    assert morning <= pricing.move_clock(morning) <= pricing.clock() < morning + timedelta(hours=1)
    listed, unknown = pricing.prices([{"offer": "flights", "covariates": CUSTOMER}, {"offer": "nope"}])
    assert isinstance(unknown, NotFoundError)
    quote = pricing.quote("flights", CUSTOMER, customer="ann")
    assert (listed.prices, listed.lead, listed.holds_until) == (quote.prices, quote.lead, quote.holds_until)
    pricing.move_clock(quote.holds_until)
    assert pricing.prices([{}])[0].holds_until == quote.holds_until + timedelta(days=1)


def test_stock_is_listed_in_pages_and_has_a_booking_curve(pricing):
    now = pricing.clock()
    for days in (5, 6, 7):
        seats = {f"LH 100/{days}&": {"left": 9, "closes_at": now + timedelta(days=days)}}
        quote = pricing.quote("flights", CUSTOMER, products={"fare": {"quantity": 2, "stock": seats}})
        pricing.order(quote, 1, [quote.lead])
    pricing.move_clock(now + timedelta(days=1))
    pricing.refit("flights")
    first = pricing.stock("flights", limit=1)
    rest = pricing.stock("flights", end=now + timedelta(days=6, hours=1), cursor=first["next"])
    late = pricing.stock("flights", now + timedelta(days=6, hours=1))
    assert [[each["id"] for each in page["stock"]] for page in (first, rest, late)] == [
        [f"LH 100/{days}&"] for days in (5, 6, 7)
    ]
    assert pricing.booking_curve("flights", "LH 100/5&")["booked"][-1] == 2


def test_a_customer_is_erased(pricing):
    quote = pricing.quote("flights", CUSTOMER, customer="17")
    assert [pricing.erase_customer(17), pricing.erase_customer("17")] == [1, 0]
    assert pricing.get_quote(quote.quote_id)["covariates"] == {}


def test_a_webhook_is_made_tried_and_deleted(pricing):
    with receiver() as hook:
        first = pricing.put_webhook("ops", hook.url, events=["alert.raised"])["secret"]
        assert (secret := pricing.replace_webhook_secret("ops")["secret"]) != first
        delivery = pricing.test_webhook("ops")
    (call,) = hook.calls
    assert (Webhook(secret).verify(call.body, call.headers)["type"], delivery["state"]) == ("test", "delivered")
    assert pricing.get_webhook("ops")["deliveries"] == [delivery]
    assert [(each["name"], each["events"]) for each in pricing.list_webhooks()] == [("ops", ["alert.raised"])]
    pricing.delete_webhook("ops")
    assert pricing.list_webhooks() == []
