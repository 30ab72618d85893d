"""The alerts that follow from a solve."""

from collections.abc import Mapping

import numpy as np

from bundlewise.calendar.schemas import MOST_OPEN_STOCKS
from bundlewise.learning.knowledge import StockPlan
from bundlewise.pricing.data import Bools
from bundlewise.pricing.stock.solver import Outlook
from bundlewise.times import DAY, from_micros

NAMED = 3
# Among so many stocks, nearly all that were named only once suggest that ids are made anew for each request.
STOCKS_TO_JUDGE, NAMED_ONCE = 200, 0.98
DAYS_OF_AN_ALERT = 14  # after the latest order of a channel that did not sell at our rates


def stock_alerts(plan: StockPlan, channels: Mapping[int, str]) -> dict[str, str]:
    """`channels` has their names by their codes."""
    traffic, outlook, silent_since = plan.traffic, plan.outlook, plan.silent_since
    found = _of_channels(plan, channels) if outlook else {}
    live = traffic.stocks[~traffic.stocks["is_history"] & (traffic.stocks["visits"] > 0)]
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
            f"No quote has been asked for since {_day(silent_since)}, which is unusual. "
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


def _of_channels(plan: StockPlan, channels: Mapping[int, str]) -> dict[str, str]:
    found = {}
    if stopped := " or ".join(f"from {channels[code]} since {_day(time)}" for code, time in plan.stopped.items()):
        found["feed_stopped"] = (
            f"No order has come {stopped}, which is unusual. Prices assume that bookings go on as before. Check that "
            "its orders still reach the service, and send those that are missing with their placed_at."
        )
    recent = {code: paid for code, (time, paid) in plan.off_rate.items() if time > plan.traffic.now - DAYS_OF_AN_ALERT}
    if off := " and ".join(f"{channels[code]} (about {paid:.0%} of them)" for code, paid in recent.items()):
        found["off_rates"] = (
            f"Orders keep coming at other prices than the published rates, from {off}. They teach nothing about "
            "prices. Check that the rates reach the channel. If it sells at a discount, name that as the orders' plan."
        )
    return found


def _day(time: float) -> str:
    return f"{from_micros(round(time * DAY)):%Y-%m-%d}"
