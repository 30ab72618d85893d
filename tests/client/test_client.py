import asyncio
import inspect
import subprocess
import sys
from decimal import Decimal

import httpx
import pytest

from bundlewise import client
from bundlewise.accounts import create_key
from bundlewise.cli.processes import usable_port
from bundlewise.client import AsyncClient, Client, ListPrices
from tests.support.processes import eventually
from tests.support.shop import CUSTOMER, OFFER, ok
from tests.support.workbooks import by_openpyxl

FALLBACK = {"flights": ListPrices("EUR", {"fare": "150.00", "bag": "30.00"})}


class LossyLine(httpx.HTTPTransport):
    """Requests reach the real service, and then the answers are lost."""

    losses = 0

    def handle_request(self, request):
        response = super().handle_request(request)
        if self.losses:
            self.losses -= 1
            response.close()
            raise httpx.ReadTimeout("lost")
        return response


@pytest.fixture
def shop(sqlite_shop):
    return sqlite_shop


def test_a_sale_from_quote_to_report(shop):
    with Client(shop.url, shop.key) as pricing:
        pricing.put_offer("flights", OFFER | {"paused": True})
        quote = pricing.quote("flights", CUSTOMER, products={"fare": {"list_price": Decimal("212.00")}})
        assert (quote.lead, quote.prices) == ("fare", {"fare": Decimal("212.00"), "bag": Decimal("30.00")})
        assert pricing.feedback(quote, {"bag": True}).outcomes == {"fare": True, "bag": True}
        good, bad = pricing.quote_batch([{}, {"offer": "nope"}])
        assert isinstance(bad, client.NotFoundError)
        assert pricing.void(good).void
        assert (pricing.refit("flights")["learned"], pricing.report("flights")["revenue"]) == (1, "242.00")
        assert pricing.import_history("flights", b"".join(pricing.export_history("flights")))["imported"] == 1


def test_a_retry_after_a_lost_answer_stores_one_quote(shop):
    line = LossyLine()
    line.losses = 2
    with Client(shop.url, shop.key, transport=line) as pricing:
        assert pricing.quote().source == "learner"
    assert shop.status()["quotes"] == 1


def test_each_failure_has_its_exception(sqlite_service, shop):
    storefront = Client(shop.url, create_key(sqlite_service.database, shop.name, "storefront"), fallback=FALLBACK)
    storefront.quote(quote_id="a")
    for error, call in {
        client.AuthenticationError: Client(shop.url, "wrong").quote,
        client.PermissionDeniedError: storefront.list_offers,
        client.NotFoundError: lambda: storefront.get_quote("b"),
        client.ConflictError: lambda: storefront.quote(quote_id="a", customer="x"),
        client.InvalidRequestError: lambda: storefront.quote(covariates={"days": 1}),
        client.UnreachableError: Client(f"http://127.0.0.1:{usable_port('127.0.0.1', 0)}", "key", retries=0).quote,
    }.items():
        with pytest.raises(error):
            call()


def test_a_fallback_quote_gives_no_outcomes_to_the_unseen_quote_and_voids_it(shop):
    line = LossyLine()
    with Client(shop.url, shop.key, retries=0, fallback=FALLBACK, transport=line) as pricing:
        real = pricing.quote(quote_id="real")
        line.losses = 10**6
        quote = pricing.quote(quote_id="unseen", products={"fare": {"list_price": 99}, "bag": {"available": False}})
        assert (quote.is_fallback, quote.prices, quote.add_ons) == (True, {"fare": 99}, [])
        assert pricing.feedback(real, {real.lead: True}) is None
        # Any other process of the storefront knows the id for what it is.
        assert Client(shop.url, shop.key).feedback(quote.quote_id, {"fare": True}) is None
        line.losses = 0
        stored = eventually(lambda: (found := ok(shop.http.get("/quotes/unseen")))["void"] and found)
    assert not any(stored["outcomes"].values())
    assert ok(shop.http.get("/quotes/real"))["outcomes"][real.lead]


def test_the_async_client_voids_a_quote_that_was_stored_after_it_gave_up(shop):
    class DeadAtFirst(httpx.AsyncHTTPTransport):
        async def handle_async_request(self, request):
            if request.url.path == "/quote":
                raise httpx.ConnectTimeout("down")
            response = await super().handle_async_request(request)
            tried_to_void.set()
            return response

    async def scenario():
        async with AsyncClient(shop.url, shop.key, retries=1, fallback=FALLBACK, transport=DeadAtFirst()) as pricing:
            assert (await pricing.quote(quote_id="slow")).prices == {"fare": 150, "bag": 30}
            await tried_to_void.wait()
            shop.quote(quote_id="slow")
            while not (await pricing.get_quote("slow"))["void"]:
                await asyncio.sleep(0.05)

    tried_to_void = asyncio.Event()
    asyncio.run(asyncio.wait_for(scenario(), 60))


def test_a_workbook_is_imported_and_quotes_are_searched(sqlite_shop, connect):
    pricing = connect(sqlite_shop.url, sqlite_shop.key)
    content = by_openpyxl({"A": [["x"]], "B": [["Rate", "fare_bought"], [120, False], [90, True]]})
    assert pricing.import_history("flights", content, sheet="B", columns={"Rate": "fare_price"})["imported"] == 2
    first, second = (pricing.quote("flights", customer="7") for _ in "12")
    page = pricing.search_quotes("flights", customer=7, end=first.expires_at, limit=1)
    rest = pricing.search_quotes("flights", customer=7, cursor=page["next"])
    assert [each["quote_id"] for each in page["quotes"] + rest["quotes"]] == [second.quote_id, first.quote_id]
    assert pricing.search_quotes("flights", start=second.expires_at) == {"quotes": [], "next": None}


def test_the_two_clients_offer_the_same_calls():
    calls = [
        {name for name, _ in inspect.getmembers(each) if not name.startswith("_")} for each in (Client, AsyncClient)
    ]
    assert calls[0] ^ calls[1] == {"export_history", "export_calendar"}


def test_importing_it_loads_nothing_heavy():
    code = "import sys, bundlewise.client; print({'scipy', 'numpy', 'fastapi', 'sqlalchemy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
