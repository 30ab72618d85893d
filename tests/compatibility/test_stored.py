import gzip
import json

import pytest

from bundlewise.store.migrate import formats
from tests.compatibility.stored import FOLDER, OFFERS, answers
from tests.support.processes import Process
from tests.support.shop import Shop


def assert_holds(found, expected, place=()):
    """Later versions may add fields."""
    if isinstance(expected, dict | list):
        assert isinstance(expected, dict) or len(found) == len(expected), place
        for key, each in expected.items() if isinstance(expected, dict) else enumerate(expected):
            assert_holds(found[key], each, (*place, key))
    else:
        assert found == (pytest.approx(expected) if isinstance(expected, float) else expected), place


@pytest.mark.parametrize("revision", formats())
def test_a_stored_database_opens_whole_and_goes_on_learning(tmp_path, revision):
    (tmp_path / "old.db").write_bytes(gzip.decompress((FOLDER / f"{revision}.db.gz").read_bytes()))
    expected = json.loads(gzip.decompress((FOLDER / f"{revision}.json.gz").read_bytes()))
    with Process(f"sqlite:///{tmp_path}/old.db", "serve", "--no-worker") as server:
        shop = Shop(server.url, expected["key"])
        assert_holds(answers(shop), expected["answers"])
        assert_holds(shop.quote(quote_id="known", customer="visitor"), expected["known"])
        for name in OFFERS:
            shop.send(shop.decide([shop.quote(offer=name, quote_id=f"new-{name}")]))
            assert shop.refit(name, full=True)["learned"] == expected["answers"][name]["/status"]["learned"] + 1
