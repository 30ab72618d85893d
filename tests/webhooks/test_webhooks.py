import socket
import ssl
import subprocess
from contextlib import closing
from http.server import ThreadingHTTPServer

import pytest
from standardwebhooks import Webhook

from bundlewise.client import Client
from bundlewise.schemas.base import DAY
from bundlewise.store import clock, tables
from bundlewise.webhooks import courier, sending
from bundlewise.webhooks.courier import delivering
from tests.support.processes import Process, eventually
from tests.support.receiver import receiver
from tests.support.shop import ok, refused
from tests.support.threaded import service_in_a_thread

HOSTS = "127.0.0.1, hooks.test"


@pytest.fixture(scope="module")
def hooked_service(kind):
    with service_in_a_thread(kind, test_clock=True, webhook_hosts=HOSTS) as service:
        yield service


@pytest.fixture
def shop(hooked_service, monkeypatch):
    monkeypatch.setattr(courier, "POLL_SECONDS", 0.02)
    monkeypatch.setattr(courier, "FIRST_PAUSE", 20_000)
    with closing((shop := hooked_service.new_shop()).http), delivering(hooked_service.database, HOSTS):
        shop.put()
        yield shop
        for each in ok(shop.http.get("/webhooks"))["webhooks"]:
            ok(shop.http.delete(f"/webhooks/{each['name']}"))


@pytest.fixture
def resolver(monkeypatch):
    """Names in this dictionary resolve to its addresses."""
    names, real = {}, socket.getaddrinfo

    def look_up(host, *arguments, **options):
        return (
            [(0, 0, 0, "", (each, 0)) for each in names[host]] if host in names else real(host, *arguments, **options)
        )

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return names


def subscribe(shop, url, name="alerts", **settings):
    return ok(shop.http.put(f"/webhooks/{name}", json={"url": url, **settings}))


def deliveries(shop, name="alerts"):
    return ok(shop.http.get(f"/webhooks/{name}"))["deliveries"]


def flip_an_alert(shop, times):
    """Under `ignore`, a purchase without any decline raises no_declines."""
    for number in range(times):
        shop.patch(unanswered="no_purchase" if number % 2 else "ignore")
        if not number:
            shop.quotes(9)
            shop.report_on(quote := shop.quote(), **dict.fromkeys(quote["prices"], True))
        assert shop.alerts() == ["no_declines"] * (1 - number % 2)


def test_each_kind_of_event_arrives_signed(hooked_service, shop):
    with receiver() as hook:
        verifier = Webhook(subscribe(shop, hook.url)["secret"])
        assert "secret" not in subscribe(shop, hook.url)
        flip_an_alert(shop, 2)
        shop.patch(paused=True)
        shop.patch(paused=False, public_prices=True, price_hold=86_400)
        eventually(lambda: len(hook.calls) == 5)
        shop.wait(days=1)
        clock.follow(hooked_service.database)  # as a worker does
        eventually(lambda: len(hook.calls) == 6)
    events = [verifier.verify(call.body, call.headers) for call in hook.calls]
    assert [each["type"] for each in events] == [
        "alert.raised",
        "alert.cleared",
        "offer.paused",
        "offer.resumed",
        *["prices.changed"] * 2,
    ]
    assert {each["data"]["offer"] for each in events} == {"flights"}
    assert (events[0]["data"]["code"], events[-1]["data"]["holds_until"][:10]) == (
        "no_declines",
        shop.quote()["holds_until"][:10],
    )


def test_failures_are_retried_under_one_id_and_delay_no_other_receiver(shop):
    with receiver(None) as silent, receiver(500, 302) as flaky:
        subscribe(shop, silent.url, "silent")
        subscribe(shop, flaky.url, events=["offer.paused"])
        shop.patch(paused=True)
        shop.patch(paused=False)
        (delivered,) = eventually(lambda: (found := deliveries(shop))[0]["state"] == "delivered" and found)
        assert [(call.path, call.headers["webhook-id"]) for call in flaky.calls] == [("/hook", delivered["id"])] * 3
        assert [(each["state"], each["failure"]) for each in deliveries(shop, "silent")] == [("pending", None)] * 2


def test_a_pause_that_is_tried_again_does_not_arrive_after_the_resumption(shop, monkeypatch):
    monkeypatch.setattr(courier, "FIRST_PAUSE", 300_000)
    with receiver(500, 500) as flaky:
        subscribe(shop, flaky.url)
        shop.patch(paused=True)
        shop.patch(paused=False)
        eventually(lambda: len(flaky.calls) == 4)
    assert [call.event["type"] for call in flaky.calls] == ["offer.paused"] * 3 + ["offer.resumed"]


def test_it_gives_up_on_all_that_is_a_day_old_and_says_why(hooked_service, shop, monkeypatch):
    monkeypatch.setattr(sending, "PATIENCE_SECONDS", 0.2)
    with receiver(*[None] * 100) as silent:
        subscribe(shop, silent.url)
        for paused in (True, False, True):
            shop.patch(paused=paused)
        old, columns = [each["id"] for each in deliveries(shop)[1:]], tables.deliveries.c
        with hooked_service.database.write() as connection:
            aged = tables.deliveries.update().values(created_at=columns.created_at - DAY)
            connection.execute(aged.where(columns.event_id.in_(old)))
        found = eventually(lambda: (found := deliveries(shop))[-1]["state"] == "failed" and found)
    assert [each["state"] for each in found] == ["pending", "failed", "failed"]
    assert (found[1]["attempts"], found[1]["failure"]) == (0, "There was no answer within 0.2 seconds.")


def test_a_flickering_alert_is_held_back_until_it_calms(shop):
    with receiver() as hook:
        subscribe(shop, hook.url)
        flip_an_alert(shop, 10)
        eventually(lambda: len(hook.calls) == 3)
        held, *sent = deliveries(shop)
        assert (held["type"], held["state"], len(sent)) == ("alert.cleared", "pending", 3)


def test_slack_gets_text_and_a_test_says_how_it_went(shop):
    with receiver(204, 404) as hook, Client(shop.url, shop.key) as client:
        client.put_webhook("team", hook.url, format="slack")
        assert client.test_webhook("team")["state"] == "delivered"
        assert client.test_webhook("team")["failure"] == "It answered with HTTP 404."
        shop.put(focal={"name": "<!all>&", "list_price": 100, "min_price": 99, "max_price": 101}, ancillaries=[])
        shop.send(
            [{"quote_id": each["quote_id"], "outcomes": {"<!all>&": n > 3}} for n, each in enumerate(shop.quotes(200))]
        )
        assert shop.alerts() == ["at_bound"]
        assert "price of &lt;!all&gt;&amp; sits" in eventually(lambda: hook.calls[2:])[0].event["text"]
        client.delete_webhook("team")
        refused(shop.http.get("/webhooks/team"), 404)


@pytest.mark.parametrize(
    "address",
    ["127.0.0.2", "10.1.2.3", "100.64.0.1", "169.254.1.1", "::1", "::ffff:10.0.0.1", "64:ff9b::a00:1", "224.0.0.1"],
)
def test_an_address_that_is_not_public_is_refused(shop, resolver, address):
    resolver["inside.test"] = [address]
    refused(shop.http.put("/webhooks/alerts", json={"url": "https://inside.test/"}), 422, "BUNDLEWISE_WEBHOOK_HOSTS")


def test_the_address_is_checked_again_at_each_delivery(shop, resolver):
    with receiver() as hook:
        resolver.update({"moved.test": [], "hooks.test": ["127.0.0.1"]})
        for name in ("moved", "hooks"):
            subscribe(shop, f"http://{name}.test:{hook.port}/", name)
        resolver["moved.test"] = ["127.0.0.1"]
        failures = [ok(shop.http.post(f"/webhooks/{name}/test"))["failure"] for name in ("moved", "hooks")]
    assert ("no public address" in failures[0], failures[1]) == (True, None)
    assert [call.headers["Host"] for call in hook.calls] == [f"hooks.test:{hook.port}"]


def test_a_certificate_must_be_trusted_and_for_the_name_in_the_address(shop, resolver, tmp_path, needs, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    names = "-subj", "/CN=hooks.test", "-addext", "subjectAltName=DNS:hooks.test"
    command = needs("openssl"), "req", "-x509", "-nodes", "-newkey", "ed25519", "-keyout", key, "-out", certificate
    subprocess.run([*command, *names], check=True, capture_output=True)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(certificate, key)

    def serving_tls(*arguments):
        server = ThreadingHTTPServer(*arguments)
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        return server

    monkeypatch.setattr("tests.support.receiver.ThreadingHTTPServer", serving_tls)
    resolver["hooks.test"] = ["127.0.0.1"]

    def failure_at(host):
        subscribe(shop, f"https://{host}:{hook.port}/")
        return ok(shop.http.post("/webhooks/alerts/test"))["failure"]

    with receiver() as hook:
        assert "CERTIFICATE_VERIFY_FAILED" in failure_at("hooks.test")
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        monkeypatch.setattr(sending, "_trusted_authorities", sending._trusted_authorities.__wrapped__)
        assert failure_at("hooks.test") is None
        assert "mismatch" in failure_at("127.0.0.1")


@pytest.mark.parametrize(
    "url", ["ftp://hooks.test/", "hooks.test", "http://", "http://hooks.test:99999/", "http://a\n/"]
)
def test_a_bad_address_is_refused(shop, url):
    refused(shop.http.put("/webhooks/alerts", json={"url": url}), 422, "url")


def test_an_event_survives_a_worker_that_is_killed_while_it_delivers(hooked_service):
    address, shop = hooked_service.database_url, hooked_service.new_shop()
    shop.put()
    with receiver(None) as hook:
        subscribe(shop, hook.url)
        shop.patch(paused=True)
        with Process(address, "worker", webhook_hosts=HOSTS) as worker:
            eventually(lambda: hook.calls)
            worker.kill()
            with hooked_service.database.write() as connection:  # its claim lapses
                connection.execute(tables.deliveries.update().where(tables.deliveries.c.due_at > 0).values(due_at=1))
            worker.start()
            eventually(lambda: deliveries(shop)[0]["state"] == "delivered")
    assert len({call.headers["webhook-id"] for call in hook.calls}) == 1 < len(hook.calls)
