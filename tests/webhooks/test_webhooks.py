import socket
import ssl
import subprocess
import time
from contextlib import closing
from datetime import datetime
from email.utils import formatdate
from http.server import ThreadingHTTPServer
from itertools import pairwise

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from bundlewise.client import Client
from bundlewise.db import clock, events, tables
from bundlewise.offers.editing import get_offer
from bundlewise.times import DAY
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
    monkeypatch.setattr(courier, "SLACK_GAP", 200_000)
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


def state(shop):
    return ok(shop.http.get("/webhooks/alerts"))["state"]


def announce_prices(service, shop, holds_until):
    with service.database.read() as connection:
        tenant = connection.execute(tables.tenants.select().where(tables.tenants.c.name == shop.name)).one()
    offer = get_offer(service.database, tenant.tenant_id, "flights")
    with service.database.write() as connection:
        events.announce(connection, offer.key, 0, "prices.changed", holds_until=holds_until)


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
        eventually(lambda: len({call.event["type"] for call in hook.calls}) == 5)
        shop.wait(days=1)
        clock.follow(hooked_service.database)  # as a worker does
        today = f"{shop.now():%Y-%m-%d}"
        eventually(lambda: hook.calls[-1].event["data"].get("holds_until", "")[:10] > today)
    events = [verifier.verify(call.body, call.headers) for call in hook.calls]
    others = [each["type"] for each in events if each["type"] != "prices.changed"]
    assert others == ["alert.raised", "alert.cleared", "offer.paused", "offer.resumed"]
    assert len({each["data"]["holds_until"] for each in events if each["type"] == "prices.changed"}) == 2
    assert {each["data"]["offer"] for each in events} == {"flights"}
    assert (events[0]["data"]["code"], events[-1]["data"]["holds_until"][:10]) == (
        "no_declines",
        shop.quote()["holds_until"][:10],
    )


def test_an_edit_of_public_prices_is_announced_once_every_replica_serves_it(shop):
    shop.put(public_prices=True, price_hold=604_800)
    shop.quote()  # begins the period, whose own event could otherwise be taken for an edit's
    with receiver() as hook:
        subscribe(shop, hook.url, events=["prices.changed"])
        for edit in {"tax_rate": 0.1}, {"public_prices": False}:
            heard, edited_at = len(hook.calls), int(time.time())
            shop.put(**edit)
            call = eventually(lambda heard=heard: hook.calls[heard:])[-1]
            assert int(call.headers["webhook-timestamp"]) >= edited_at + 2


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


def test_a_410_disables_it_until_it_is_saved_again_or_a_test_arrives(shop):
    with receiver(500, 410, 410) as hook:
        subscribe(shop, hook.url)
        shop.patch(paused=True)
        shop.patch(paused=False)
        eventually(lambda: state(shop) == "disabled")
        shop.patch(paused=True)
        assert deliveries(shop)[-1]["failure"] == "It answered with HTTP 410."
        assert ({each["state"] for each in deliveries(shop)}, len(hook.calls)) == ({"failed"}, 2)

        assert subscribe(shop, hook.url)["state"] == "failing"
        for expected in ("disabled", "working"):
            ok(shop.http.post("/webhooks/alerts/test"))
            assert state(shop) == expected
        shop.patch(paused=False)
        assert eventually(lambda: hook.calls[4:])[0].event["type"] == "offer.resumed"


@pytest.mark.parametrize(("status", "is_a_date"), [(429, False), (503, True)])
def test_retry_after_silences_all_events_and_tests_until_the_address_changes(hooked_service, shop, status, is_a_date):
    end = time.time() + 3600
    asked = formatdate(end + 1, usegmt=True) if is_a_date else "3600"
    with receiver(status, retry_after=asked) as busy, receiver() as other:
        subscribe(shop, busy.url)
        shop.patch(paused=True)
        eventually(lambda: state(shop) == "failing")
        subscribe(shop, busy.url)
        subscribe(shop, other.url, "witness")
        announce_prices(hooked_service, shop, "tomorrow")
        eventually(lambda: other.calls)
        assert refused(shop.http.post("/webhooks/alerts/test"), 409) == "webhook_quiet"
        waits = [datetime.fromisoformat(each["next_attempt_at"]).timestamp() - end for each in deliveries(shop)]
        assert ([0 <= each < 600 for each in waits], len(busy.calls)) == ([True, True], 1)

        subscribe(shop, other.url)
        eventually(lambda: len(other.calls) == 3)


@pytest.mark.parametrize("asked", ["soon", "-5", "Fri, 01 Jan 99999 00:00:00 GMT", None])
def test_an_overloaded_receiver_that_names_no_time_gets_a_short_rest(shop, monkeypatch, asked):
    monkeypatch.setattr(courier, "REST", 200_000)
    with receiver(429, retry_after=asked) as busy:
        subscribe(shop, busy.url)
        shop.patch(paused=True)
        first, second = eventually(lambda: busy.calls[1:] and busy.calls)
    assert second.time - first.time >= 0.2


def test_slack_gets_one_message_at_a_time_from_all_workers_and_tests(hooked_service, shop):
    with receiver() as hook, delivering(hooked_service.database, HOSTS):
        subscribe(shop, hook.url, format="slack")
        for paused in (True, False, True, False):
            shop.patch(paused=paused)
        eventually(lambda: [each["state"] for each in deliveries(shop)] == ["delivered"] * 4)
        ok(shop.http.post("/webhooks/alerts/test"))
    assert [later.time - earlier.time >= 0.2 for earlier, later in pairwise(hook.calls)] == [True] * 4


def test_a_secret_is_replaced_and_shown_only_then(shop):
    with receiver() as hook:
        old = subscribe(shop, hook.url, format="slack")["secret"]
        subscribe(shop, hook.url, format="standard")
        new = ok(shop.http.post("/webhooks/alerts/secret"))["secret"]
        ok(shop.http.post("/webhooks/alerts/test"))
    (call,) = hook.calls
    assert Webhook(new).verify(call.body, call.headers)["type"] == "test"
    with pytest.raises(WebhookVerificationError):
        Webhook(old).verify(call.body, call.headers)
    assert "secret" not in ok(shop.http.get("/webhooks/alerts"))
    refused(shop.http.post("/webhooks/other/secret"), 404)


@pytest.mark.parametrize(("pause", "arrivals"), [(DAY, ["first", "third"]), (500_000, ["first", "first", "third"])])
def test_older_prices_never_arrive_after_newer_ones(hooked_service, shop, monkeypatch, pause, arrivals):
    monkeypatch.setattr(courier, "FIRST_PAUSE", pause)
    with receiver(500) as hook:
        subscribe(shop, hook.url)
        announce_prices(hooked_service, shop, "first")
        eventually(lambda: state(shop) == "failing")
        announce_prices(hooked_service, shop, "second")
        announce_prices(hooked_service, shop, "third")
        eventually(lambda: "pending" not in [each["state"] for each in deliveries(shop)])
    arrived = [call.event["data"]["holds_until"] for call in hook.calls]
    assert arrived in (arrivals, [*arrivals[:-1], "second", "third"])


def test_a_new_address_is_untried_whatever_the_old_one_answers(shop, monkeypatch):
    with receiver() as working, receiver(404) as wrong:
        assert subscribe(shop, working.url)["state"] == "untried"
        ok(shop.http.post("/webhooks/alerts/test"))
        assert subscribe(shop, working.url, events=["offer.paused"])["state"] == "working"
        assert subscribe(shop, wrong.url)["state"] == "untried"
        ok(shop.http.post("/webhooks/alerts/test"))
        assert state(shop) == "failing"

    def send_while_it_is_moved(webhook, *rest):
        if webhook.url == gone.url:
            subscribe(shop, working.url)
        return sending.send(webhook, *rest)

    monkeypatch.setattr(courier, "send", send_while_it_is_moved)
    with receiver(410) as gone, receiver() as working:
        subscribe(shop, gone.url)
        shop.patch(paused=True)
        eventually(lambda: state(shop) == "working")
    assert (len(gone.calls), len(working.calls)) == (1, 1)


def test_a_type_that_is_taken_off_is_dropped_even_during_its_attempt(shop, monkeypatch):
    def send_while_it_is_taken_off(*arguments):
        subscribe(shop, hook.url, events=["offer.resumed"])
        return sending.send(*arguments)

    monkeypatch.setattr(courier, "send", send_while_it_is_taken_off)
    with receiver(500) as hook:
        subscribe(shop, hook.url)
        shop.patch(paused=True)
        shop.patch(paused=False)
        eventually(lambda: deliveries(shop)[0]["state"] == "delivered")
        assert [each["state"] for each in deliveries(shop)] == ["delivered", "failed"]
    assert sorted(call.event["type"] for call in hook.calls) == ["offer.paused", "offer.resumed"]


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
