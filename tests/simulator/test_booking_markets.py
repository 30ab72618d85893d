import json

import numpy as np
import pytest

from bundlewise.client import Client
from bundlewise.errors import BundlewiseError
from bundlewise.research import load_market, run_trial
from bundlewise.simulator.crowd import draw_crowd
from bundlewise.simulator.market import BUILT_IN, Habits
from bundlewise.simulator.scoring import expected_profit
from bundlewise.simulator.storefront import Storefront, create_offer

MARKETS = ["search_page", "tiers", "tiers_pinned", "parties", "cancellations"]


def earned(crowd, subset, prices, item_prices):
    """From each customer, by what they do."""
    who, prices, costs = np.arange(len(crowd)), prices.copy(), crowd.amounts("cost")
    bought = crowd.decisions(who, subset, prices, item_prices)
    if crowd.pages:
        prices[:, 0] = item_prices[who, crowd.pages.favourites(who, item_prices)[0]]
    costs[:, 0] += (costs * np.isnan(prices)).sum(axis=1)
    return ~crowd.cancels * np.nansum(bought * (prices / (1 + crowd.market.offer.tax_rate) - costs), axis=1)


@pytest.mark.parametrize("name", MARKETS)
def test_customers_buy_as_the_score_expects(name):
    crowd = draw_crowd(load_market(name), 10_000, seed=1)
    plan = np.zeros(len(crowd), dtype=int), crowd.amounts("list_price"), crowd.pages and crowd.pages.list_prices
    each = earned(crowd, *plan)
    assert each.mean() == pytest.approx(expected_profit(crowd, *plan).mean(), abs=4 * each.std() / 100)


@pytest.mark.parametrize("name", MARKETS)
def test_over_http_the_report_shows_what_the_customers_brought(sqlite_shop, name):
    market = load_market(name).model_copy(update={"storefront": Habits()})
    crowd = draw_crowd(market, 300, seed=0)
    with Client(sqlite_shop.url, sqlite_shop.key, timeout=60) as client:
        offer = create_offer(client, market)
        played = Storefront(client, offer, crowd, 0, run="a").play()
        report = client.report(offer)
    each = earned(crowd, played.subset, played.prices, played.item_prices)
    assert 100 * float(report["profit"]) == pytest.approx(np.floor(each + 0.5).sum(), abs=1)
    assert bool(report["cancellations"]) == (name == "cancellations")


@pytest.mark.parametrize("name", MARKETS[:-1])
def test_the_learner_soon_has_most_of_the_gain_over_list_prices(name):
    trial = run_trial(load_market(name), customers=3000, refit_every=200)
    assert trial.share - trial.list_share > 0.5 * (1 - trial.list_share) > 0
    assert trial.share < 1
    assert trial.shifts == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"pinned": ["fair"]}, "Did you mean 'fare'"),
        ({"quantities": {"fare": "business"}}, "quantities.fare"),
        ({"page": {"items": 201, "taste": 1}}, "page.items"),
        ({"cancellations": 20}, "cancellations"),
    ],
)
def test_a_wrong_market_file_is_explained(tmp_path, change, words):
    (tmp_path / "market.json").write_text(json.dumps(json.loads((BUILT_IN / "tiers.json").read_text()) | change))
    with pytest.raises(BundlewiseError, match=words):
        load_market(tmp_path / "market.json")
