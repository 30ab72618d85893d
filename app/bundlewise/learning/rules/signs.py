"""Signs in the latest quotes that an offer is set up wrongly, each with the code of its alert."""

from collections.abc import Sequence

from bundlewise.domain import outcomes
from bundlewise.store.log import Request

# No one buys if so many quotes in a row went unsold, and so many times as many as a sale used to take.
UNSOLD_IN_A_ROW, TIMES_THE_USUAL = 400, 10
LATEST, SOLD_OUT = 100, 10


def warning_signs(latest: Sequence[Request], *, sells_out: bool, now: int) -> list[str]:
    """The requests are in order."""
    latest = [each for each in latest if not each.outcome & outcomes.VOID]
    without_stock = sum(each.source == "no_stock" for each in latest[-LATEST:])
    signs = {
        "no_sales": _no_one_buys(latest, now),
        "no_stock": sells_out and without_stock > max(SOLD_OUT, len(latest[-LATEST:]) / 4),
        "sells_out": not sells_out and sum(each.is_sold_out for each in latest) >= SOLD_OUT,
    }
    return [code for code, is_seen in signs.items() if is_seen]


def _no_one_buys(latest: Sequence[Request], now: int) -> bool:
    closed = [each for each in latest if not each.is_sold_out and (each.outcome or each.expires_at <= now)]
    sales = [place for place, each in enumerate(closed, start=1) if each.outcome & outcomes.LEAD_BOUGHT]
    last, usual_gap = (sales[-1], sales[-1] / len(sales)) if sales else (0, 0)
    return len(closed) - last >= max(UNSOLD_IN_A_ROW, TIMES_THE_USUAL * usual_gap)
