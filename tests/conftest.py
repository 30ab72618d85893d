import os
import random
import secrets
import time
from contextlib import closing, contextmanager, nullcontext
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from bundlewise.db import database as database_module
from tests.support.databases import KINDS, NO_SERVER, find_program, pgbouncer, postgres_server, scratch_database
from tests.support.threaded import service_in_a_thread

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")
threadpool_limits(1)
for name in [name for name in os.environ if name.startswith("BUNDLEWISE_") and "_TEST_" not in name]:
    del os.environ[name]


def pytest_collection_modifyitems(items):
    """A long test of the statistics would only repeat itself on the second database."""
    items[:] = [
        item
        for item in items
        if not (item.get_closest_marker("one_database") and item.callspec.params["kind"] == "postgresql")
    ]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome, report.longrepr = "failed", f"A skip is a failure in CI: {report.longrepr[2]}"
    return report


@pytest.fixture(autouse=True)
def _seeded_service(request, monkeypatch):
    """A tenant's secret and an offer's id decide who is held out, and who gets which price test."""
    chance = random.Random(request.node.name)
    seeded = SimpleNamespace(token_bytes=chance.randbytes, randbits=chance.getrandbits, token_hex=secrets.token_hex)
    monkeypatch.setattr("bundlewise.accounts.secrets", seeded)
    monkeypatch.setattr("bundlewise.offers.offer_table.secrets", seeded)


@pytest.fixture(scope="session")
def needs():
    """The path of a program. The test is skipped if there is none."""

    def find(*names):
        return next(filter(None, map(find_program, names)), None) or pytest.skip(f"{names[0]} is not installed")

    return find


@pytest.fixture(scope="session", params=KINDS)
def kind(request):
    if request.param == "postgresql" and not postgres_server():
        pytest.skip(NO_SERVER)
    return request.param


@pytest.fixture
def database_url(kind):
    """An empty database of the test's own."""
    with scratch_database(kind) as address:
        yield address


@pytest.fixture
def postgresql_url():
    if not postgres_server():
        pytest.skip(NO_SERVER)
    with scratch_database("postgresql") as address:
        yield address


@pytest.fixture(params=["direct", "pgbouncer"])
def route_to_postgresql(request, postgresql_url, needs):
    """An empty database's own address, and the one for the service to use."""
    if request.param == "direct":
        yield postgresql_url, postgresql_url
    else:
        needs("pgbouncer")
        with pgbouncer(postgresql_url) as pooled:
            yield postgresql_url, pooled


@pytest.fixture(scope="session")
def service(kind):
    with service_in_a_thread(kind) as running:
        yield running


@pytest.fixture(scope="session")
def sqlite_service():
    """For tests of what does not depend on the database."""
    with service_in_a_thread("sqlite") as running:
        yield running


@pytest.fixture
def shop(service):
    with closing((shop := service.new_shop()).http):
        shop.put()
        yield shop


@pytest.fixture
def sqlite_shop(sqlite_service):
    with closing((shop := sqlite_service.new_shop()).http):
        shop.put()
        yield shop


@pytest.fixture(scope="session")
def test_clock_service(kind):
    with service_in_a_thread(kind, test_clock=True) as running:
        yield running


@pytest.fixture
def timed_shop(test_clock_service):
    """A shop on a test clock, which earlier tests may have moved."""
    with closing((shop := test_clock_service.new_shop()).http):
        shop.put()
        yield shop


@pytest.fixture
def shop_on(monkeypatch):
    """The first tenant of a service of the test's own, on a PostgreSQL database that the test has made."""

    @contextmanager
    def start(address):
        monkeypatch.setattr("tests.support.threaded.scratch_database", lambda _: nullcontext(address))
        with service_in_a_thread("postgresql") as service, closing((shop := service.new_shop()).http):
            shop.put()
            yield shop

    return start


@pytest.fixture
def skip_ahead(monkeypatch):
    """Moves this process's clock for quotes forward by some seconds."""
    ahead = [0]
    skipping = SimpleNamespace(time_ns=lambda: time.time_ns() + sum(ahead), monotonic=time.monotonic)
    monkeypatch.setattr(database_module, "time", skipping)
    return lambda seconds=1801: ahead.append(int(seconds * 1e9))
