"""What storefronts really send for names and amounts."""

import unicodedata

import pytest

from bundlewise.client import Client
from tests.support.shop import ok, refused

PLACES = {"store": {"type": "category", "values": [1, "2"]}, "city": {"type": "category", "values": ["Zürich", "NA"]}}


def test_a_whole_number_is_its_digits(shop):
    shop.patch(paused=True)
    first = shop.quote(quote_id=100234, customer=7)
    assert first["quote_id"] == "100234"
    assert first == shop.quote(quote_id="100234", customer="7") == shop.quote(quote_id=100234.0, customer=7.0)
    with Client(shop.url, shop.key) as client:
        assert client.feedback(100234.0, {"fare": True}).quote_id == client.get_quote(100234)["quote_id"] == "100234"
        assert client.quote(quote_id=0).quote_id == "0"
    for wrong in (1.5, True, 1e20):
        refused(shop.http.post("/quote", json={"quote_id": wrong}), 422, "quote_id")


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_categories_match_as_numbers_and_in_any_unicode_form(sqlite_shop, form):
    shop, declared = sqlite_shop, unicodedata.normalize(form, "Zürich")
    shop.put(covariates=PLACES | {"city": {"type": "category", "values": [declared, "NA"]}})
    for store, city in (1, "Zürich"), (1.0, "zu\u0308rich"), ("1.0", "ZU\u0308RICH "):
        quote = shop.quote(covariates={"store": store, "city": city})
        assert quote["warnings"] == []
        assert ok(shop.http.get(f"/quotes/{quote['quote_id']}"))["covariates"] == {"store": "1", "city": declared}
    result = ok(shop.upload("city,store,fare_price,fare_bought\nNA,1.0,140,1\nZu\u0308rich,,150,0\nZürich,2.0,160,0\n"))
    assert result["warnings"] == []
    assert [line.split(",")[2:4] for line in shop.export().splitlines()[1:4]] == [
        ["1", "NA"],
        ["", declared],
        ["2", declared],
    ]


def test_a_list_price_that_looks_like_another_unit_is_refused_unless_it_has_bounds(sqlite_shop):
    page = {"a": {"list_price": 150}, "b": {"list_price": 15000}}
    for request in {"products": {"fare": {"list_price": 15000, "min_price": 60}}}, {"items": page}:
        assert refused(sqlite_shop.http.post("/quote", json=request), 422, "Check its unit") == "unlikely_list_price"
    suite = {"list_price": 15000, "min_price": 14000, "max_price": 16000}
    assert sqlite_shop.quote(items=page | {"b": suite})["warnings"] == []
    assert "Check its unit" in sqlite_shop.quote(products={"bag": {"price": "0.30"}})["warnings"][0]
    assert (
        sqlite_shop.quote(products={"fare": {"list_price": 1500, "quantity": 30}, "bag": {"price": 0}})["warnings"]
        == []
    )


@pytest.mark.parametrize(
    ("noisy", "meant"),
    [
        (110 * 1.1, "121.00"),
        (0.1 + 0.2, "0.30"),
        (100.1 - 100, "0.10"),
        ("121.00000000000001", "121.00"),
        (1e9 * 1.1, "1100000000.00"),
    ],
)
def test_the_noise_of_a_float_is_no_extra_decimal(sqlite_shop, noisy, meant):
    assert sqlite_shop.quote(products={"bag": {"price": noisy}})["prices"]["bag"] == meant
    for real in (121.001, 121 / 3, "121.00000001000001"):
        refused(sqlite_shop.http.post("/quote", json={"products": {"bag": {"price": real}}}), 422, "more decimals")
