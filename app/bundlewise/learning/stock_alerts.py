"""What a solve has found that needs the seller's attention."""

import numpy as np

from bundlewise.pricing.data import Bools
from bundlewise.pricing.stock.solver import Outlook
from bundlewise.pricing.stock.traffic import Traffic
from bundlewise.schemas.base import DAY, from_micros
from bundlewise.schemas.stock import MOST_OPEN_STOCKS

NAMED = 3
# Among so many stocks, nearly all that were named only once suggest that ids are made anew for each request.
STOCKS_TO_JUDGE, NAMED_ONCE = 200, 0.98


def stock_alerts(traffic: Traffic, outlook: Outlook | None, silent_since: float | None) -> dict[str, str]:
    found, live = {}, traffic.stocks[~traffic.stocks["is_history"]]
    if (live["closes_at"] > traffic.now).sum() > MOST_OPEN_STOCKS:
        found["stock_ids"] = (
            f"More than {MOST_OPEN_STOCKS:,} stocks are open, and those that close last borrow the bid prices of "
            "others. Split the offer, or check that each stock keeps one id."
        )
    elif min(len(live), traffic.visits) >= STOCKS_TO_JUDGE and np.mean(live["visits"] == 1) > NAMED_ONCE:
        found["stock_ids"] = (
            "Hardly any stock has been named by two requests, so demand for it cannot be forecast. "
            "Give each night or flight one id, such as double/2027-03-13, and send that in every request."
        )
    if outlook and silent_since:
        found["no_requests"] = (
            f"No quote has been asked for since {from_micros(round(silent_since * DAY)):%Y-%m-%d}, which is unusual. "
            "The forecast takes demand to be as it was. Check that the storefront still reaches the service."
        )
    if outlook and (names := _names(outlook, outlook.by_stock["at_max_price"])):
        found["sells_out_early"] = (
            f"{names} will probably sell out early even at max_price. Raising it would earn more."
        )
    if outlook and (names := _names(outlook, outlook.by_stock["at_min_price"])):
        found["stays_empty"] = f"{names} will probably stay mostly empty even at min_price. Consider lowering it."
    return found


def _names(outlook: Outlook, chosen: Bools) -> str:
    """Those that close first."""
    ids = outlook.bid_prices.ids[chosen]
    names = ", ".join(each.decode() for each in ids[:NAMED])
    return f"{names} and {len(ids) - NAMED} more" if len(ids) > NAMED else names
