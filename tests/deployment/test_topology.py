"""The Compose file's services, run as local processes with its commands and its proxy's settings."""

import json
import os
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import pytest
import yaml

from bundlewise.cli import processes
from bundlewise.learning.status import ALERTS
from bundlewise.settings import Settings
from tests.support.databases import execute, own_cluster, pgbouncer, read_only, scratch_database
from tests.support.processes import ROOT, Process, eventually, http_client, new_key, run_command
from tests.support.shop import OFFER, Shop, ok, refused

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
TOOLS = Path(sys.executable).parent


@contextmanager
def running(*command, **options):
    process = subprocess.Popen(command, **options)
    try:
        yield process
    finally:
        processes.stop(process)


@pytest.fixture
def postgresql(needs):
    needs("initdb")
    with own_cluster() as cluster, scratch_database("postgresql", cluster.url) as address:
        yield address


def test_the_files_are_valid():
    subprocess.run(
        [TOOLS / "check-jsonschema", "--builtin-schema=vendor.compose-spec", "docker-compose.yml"], cwd=ROOT, check=True
    )
    subprocess.run([TOOLS / "hadolint", "Dockerfile"], cwd=ROOT, check=True)
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:8000:8000", "127.0.0.1:9090:9090"]
    assert "--start-period=2h" in (ROOT / "Dockerfile").read_text()
    settings = {f"BUNDLEWISE_{name.upper()}" for name in Settings.model_fields}
    assert settings - SERVICES["worker"]["environment"].keys() == {"BUNDLEWISE_TEST_CLOCK", "BUNDLEWISE_LOOPBACK_ONLY"}


def test_prometheus_is_given_the_replicas_token():
    (job,) = yaml.safe_load((ROOT / "deploy/prometheus.yml").read_text())["scrape_configs"]
    (mount,) = SERVICES["prometheus"]["configs"]
    assert mount["target"] == job["authorization"]["credentials_file"]
    assert (
        COMPOSE["configs"][mount["source"]]["content"] == SERVICES["api-1"]["environment"]["BUNDLEWISE_METRICS_TOKEN"]
    )


def test_the_images_health_check_ignores_http_proxy(sqlite_service):
    _, *arguments = json.loads(re.search(r"(?m)^ +CMD (.*)", (ROOT / "Dockerfile").read_text())[1])
    arguments = [each.replace("http://127.0.0.1:8000", sqlite_service.url) for each in arguments]
    nobody = f"http://127.0.0.1:{processes.usable_port('127.0.0.1', 0)}"
    subprocess.run([sys.executable, *arguments], env=os.environ | {"http_proxy": nobody, "no_proxy": ""}, check=True)


def test_the_proxy_keeps_a_replica_whose_database_is_slow(needs):
    checks = []

    class Replica(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path == "/health/ready":
                time.sleep(1.3)
                checks.append(self.path)
            self.send_response(204)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Replica) as replica:
        threading.Thread(target=replica.serve_forever, daemon=True).start()
        listen, api = (f"127.0.0.1:{port}" for port in (processes.usable_port("127.0.0.1", 0), replica.server_port))
        environment = os.environ | {"LISTEN": listen, "API_1": api, "API_2": api}
        with running(needs("haproxy"), "-f", ROOT / "deploy/haproxy.cfg", env=environment):
            eventually(lambda: len(checks) >= 4)
            assert httpx.get(f"http://{listen}/offers", trust_env=False).status_code == 204
        replica.shutdown()


def test_the_alert_rules_use_the_metrics_and_codes_that_there_are(sqlite_shop):
    sqlite_shop.quote()
    (group,) = yaml.safe_load((ROOT / "deploy/alerts.yml").read_text())["groups"]
    expressions, metrics = " ".join(rule["expr"] for rule in group["rules"]), sqlite_shop.http.get("/metrics").text
    assert set(re.findall(r"bundlewise_\w+", expressions)) <= set(re.findall(r"bundlewise_\w+", metrics))
    assert set("|".join(re.findall(r'code\W+"(.*?)"', expressions)).split("|")) <= set(ALERTS)
    assert all((ROOT / volume.split(":")[0]).is_file() for volume in SERVICES["prometheus"]["volumes"])


def test_any_password_of_the_database_works_and_none_is_shown(needs, tmp_path, monkeypatch):
    needs("initdb")
    password, environment = "p@ss/w%41rd:#? $x", SERVICES["worker"]["environment"]
    assert environment["PGPASSWORD"] == SERVICES["database"]["environment"]["POSTGRES_PASSWORD"]
    with own_cluster() as cluster:
        execute(cluster.url, f"CREATE ROLE bundlewise LOGIN PASSWORD '{password}'")
        execute(cluster.url, "CREATE DATABASE bundlewise OWNER bundlewise")
        cluster.crash()
        (cluster.folder / "data/pg_hba.conf").write_text("host all all 127.0.0.1/32 scram-sha-256\n")
        cluster.start()
        address = environment["BUNDLEWISE_DATABASE_URL"].replace("@database", f"@127.0.0.1:{cluster.port}")
        monkeypatch.setenv("PGPASSWORD", f"wrong {password}")
        results = [run_command("migrate", database_url=address)]
        with_password = address.replace("@", f":{password.replace('%', '%25')}@")
        results.append(run_command("migrate", database_url=with_password))
        results.append(run_command("backup", tmp_path / "copy", database_url=with_password))
        monkeypatch.setenv("PGPASSWORD", password)
        results.append(run_command("tenant", "list", database_url=address))
    assert [result.returncode for result in results] == [1, 0, 0, 0], results
    assert not [result for result in results if "ss/w" in result.stderr]


def test_the_demo_runs_through_the_proxy_and_outlives_a_replica(postgresql, needs):
    def command(name):
        return [
            word.replace("0.0.0.0", "127.0.0.1").replace("http://proxy:8000", url) for word in SERVICES[name]["command"]
        ]

    url = f"http://127.0.0.1:{processes.usable_port('127.0.0.1', 0)}"
    with ExitStack() as stack:
        # All three start at once on an empty database. Each replica's port is overridden with a free one.
        started = [Process(postgresql, *command(name)) for name in ("api-1", "api-2", "worker")]
        one, other, _ = map(stack.enter_context, started)
        addresses = dict(zip(SERVICES["proxy"]["environment"], (url, one.url, other.url), strict=True))
        environment = os.environ | {name: address.removeprefix("http://") for name, address in addresses.items()}
        configuration = ROOT / SERVICES["proxy"]["volumes"][0].split(":")[0]
        stack.enter_context(running(needs("haproxy"), "-f", configuration, env=environment))
        customers = stack.enter_context(Process(postgresql, *command("customers"), "--customers=300"))
        key = eventually(lambda: re.search(r"http://127.0.0.1:8000/dashboard#key=(\w+)", customers.log))[1]
        http = http_client(url, key)
        assert "Bundlewise" in http.get("/dashboard").text
        assert all("/batch" in httpx.get(f"{each.url}/metrics").text for each in (one, other))
        assert {http.get(path).status_code for path in ("/metrics", "/metrics?a", "/%6detrics")} == {404}

        with read_only(postgresql):
            eventually(lambda: "No replica is ready" in http.get("/offers").text)
        eventually(lambda: all(httpx.head(f"{each.url}/health/ready").is_success for each in (one, other)))

        one.kill()
        learned = eventually(lambda: http.get("/offers/airline/status").json().get("learned"))
        eventually(lambda: http.get("/offers/airline/status").json().get("learned", 0) > learned + 60)
        other.kill()
        refused(eventually(lambda: "retry-after" in (answer := http.get("/offers")).headers and answer), 503, "replica")


def test_replicas_behind_pgbouncer_agree(postgresql, needs):
    needs("pgbouncer")
    with pgbouncer(postgresql) as pooled, ExitStack() as stack:
        replicas = [Process(pooled, "serve"), Process(pooled, "serve", "--processes=2", "--no-worker")]
        key = new_key(pooled)
        one, other = (Shop(stack.enter_context(replica).url, key) for replica in replicas)
        one.put()

        with ThreadPoolExecutor(2) as pool:
            for number in range(30):
                first, second = pool.map(lambda shop, n=number: shop.quote(quote_id=f"both{n}"), (one, other))
                assert first == second
                other.send(other.decide([first]))
        assert other.status()["quotes"] == 30
        eventually(lambda: other.status()["learned"] == 30)
        eventually(lambda: other.preview() == one.preview() and other.preview()["model_version"])
        assert 'route="/quote",status="200"} 30.0' in other.http.get("/metrics").text
        ok(other.http.put("/offers/flights", json=OFFER | {"paused": True}))
        eventually(lambda: one.quote()["source"] == "paused")
        run_command("key", "revoke", "shop", key, database_url=pooled)
        eventually(lambda: {shop.http.get("/offers").status_code for shop in (one, other)} == {401})
