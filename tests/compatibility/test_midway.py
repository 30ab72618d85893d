"""A database of format 0002 that was stored in the midst of its work comes through whole, on either database.

Its offer `flights` has purged, voided, repeated, passed-over, unread and open quotes, an outage, and late reports that
had not been read. `rooms` ignores silence. The answers are those of the version that stored it.
"""

import csv
import gzip
import json
from contextlib import closing, nullcontext
from decimal import Decimal

import pytest
import sqlalchemy as sa

from bundlewise.db.database import Database, real_time
from bundlewise.db.migrate import migrate, stored_format
from tests.compatibility.stored import FOLDER, load
from tests.compatibility.test_stored import assert_holds
from tests.support.shop import Shop, ok
from tests.support.threaded import service_in_a_thread

EXPECTED = json.loads(gzip.decompress((FOLDER / "0002-midway.json.gz").read_bytes()))


@pytest.fixture
def old_database(database_url):
    with closing(Database(database_url)) as database:
        load("0002-midway", database)
        yield database


def without_money(expected):
    """That version's revenue lacked the sales that are not learned from."""
    report = {key: each for key, each in expected["report"].items() if key not in ("revenue", "profit", "periods")}
    return expected | {"report": report}


def paid_but_left_out(row):
    bought = [key.removesuffix("_bought") for key, cell in row.items() if key.endswith("_bought") and cell == "yes"]
    return sum(Decimal(row[f"{name}_price"]) for name in bought) if row["excluded"] not in ("", "void") else 0


def fail_at_the_last_step(_connection, _cursor, statement, *_):
    if "CREATE TRIGGER note_update" in statement:
        raise KeyboardInterrupt


def test_it_goes_on_as_the_version_that_stored_it_would_have(old_database, database_url, kind, skip_ahead, monkeypatch):
    sa.event.listen(sa.Engine, "before_cursor_execute", fail_at_the_last_step)
    try:
        with pytest.raises(KeyboardInterrupt):
            migrate(old_database)
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", fail_at_the_last_step)
    assert stored_format(old_database) == "0002"

    skip_ahead((EXPECTED["now"] - real_time()) / 1e6)
    monkeypatch.setattr("tests.support.threaded.scratch_database", lambda _: nullcontext(database_url))
    with service_in_a_thread(kind) as service:
        shop = Shop(service.url, EXPECTED["key"])

        def answers(name):
            return {part: ok(shop.http.get(f"/offers/{name}/{part}")) for part in ("status", "report")}

        for name, expected in EXPECTED["at first"].items():
            assert_holds(answers(name), without_money(expected), (name,))
        for stage in ("after a refit", "after a window"):
            for name, expected in EXPECTED[stage].items():
                shop.refit(name, full=True)
                found = answers(name) | {"history": shop.export(name).splitlines()}
                assert_holds(found, without_money(expected), (stage, name))
                more = Decimal(found["report"]["revenue"]) - Decimal(expected["report"]["revenue"])
                assert more == sum(map(paid_but_left_out, csv.DictReader(expected["history"]))), (stage, name)
            skip_ahead()
