import os
import subprocess
import sys
import tomllib
import zipfile

from packaging.requirements import Requirement

from bundlewise.cli import processes
from tests.support.processes import ROOT
from tests.support.shop import Shop


def test_uvloop_is_asked_for_only_where_it_exists():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (marker,) = (each.marker for each in map(Requirement, listed) if each.name == "uvloop")
    assert [marker.evaluate({"sys_platform": each}) for each in ("linux", "darwin", "win32")] == [True, True, False]


def test_a_wheel_serves_a_quote_from_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", f"--outdir={tmp_path}", ROOT], check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    place = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}

    def output(*arguments):
        return subprocess.check_output([sys.executable, *arguments], text=True, **place).strip()

    assert output("-c", "from bundlewise.db.migrate import FOLDER; print(FOLDER)").startswith(str(tmp_path.resolve()))
    key, port = output("-m", "bundlewise", "tenant", "create", "acme"), processes.usable_port("127.0.0.1", 0)
    server = subprocess.Popen([sys.executable, "-m", "bundlewise", "serve", f"--port={port}"], **place)
    try:
        shop = Shop(f"http://127.0.0.1:{port}", key)
        processes.wait_until_ready(shop.url, server)
        shop.put()
        assert shop.quote()["currency"] == "EUR"
        assert shop.http.get("/dashboard/main.js").is_success
    finally:
        processes.stop(server)
