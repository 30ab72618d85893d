"""Where time zones come from, and how a file's times are read in one."""

import zoneinfo
from datetime import datetime, timedelta
from importlib.resources import files

import pytest

from bundlewise.offers.definition import Offer
from bundlewise.times import zone_named
from tests.support.bookings import exported
from tests.support.shop import OFFER, ok, refused


def test_the_hosts_zone_data_are_not_used(tmp_path):
    (tmp_path / "Asia").mkdir()
    (tmp_path / "Asia/Thimphu").write_bytes(files("tzdata").joinpath("zoneinfo/UTC").read_bytes())
    zoneinfo.reset_tzpath([tmp_path])
    try:
        assert zone_named("Asia/Thimphu").utcoffset(datetime.fromisoformat("2027-01-01")) == timedelta(hours=6)
    finally:
        zoneinfo.reset_tzpath()


@pytest.mark.parametrize("name", ["localtime", "Factory"])
def test_a_hosts_own_names_are_refused_but_open_as_utc_if_they_were_stored(sqlite_shop, name):
    refused(sqlite_shop.http.put("/offers/flights", json=OFFER | {"timezone": name}), 422, "no IANA time zone")
    refused(sqlite_shop.http.get("/offers/flights/report", params={"timezone": name}), 422, "no IANA time zone")
    stored = Offer.from_stored(Offer.model_validate(OFFER).as_stored() | {"timezone": name})
    assert zone_named(stored.timezone).key == "UTC"


def test_a_time_without_an_offset_is_in_the_offers_zone(sqlite_shop):
    sqlite_shop.put(timezone="Asia/Tokyo")
    local = ["2026-03-31 18:00", "31.03.2026 18:00", "31 March 2026 6:00 PM", "46112.75"]
    absolute = ["2026-03-31T09:00Z", "31.03.2026 11:00 +02:00", "31 March 2026 09:00 UTC", "1774947600"]
    rows = "".join(f"{time},100,yes,{time}\n" for time in local + absolute)
    ok(sqlite_shop.upload(f"time,fare_price,fare_bought,cancelled_at\n{rows}2026-03-31,100,no,\n"))
    times = [(row["time"], row["cancelled_at"]) for row in exported(sqlite_shop)]
    assert times == [("2026-03-31T09:00:00Z",) * 2] * 8 + [("2026-03-30T15:00:00Z", "")]


def test_a_date_alone_does_not_make_one_customer_correct_another(sqlite_shop):
    sqlite_shop.put(timezone="Asia/Tokyo")
    for outcome in ("no", "yes"):
        ok(sqlite_shop.upload(f"time,fare_price,fare_bought\n2026-03-31,100,{outcome}\n"))
    assert [row["fare_bought"] for row in exported(sqlite_shop)] == ["no", "yes"]
