"""Looks for what should worry the seller, and pauses an offer that is losing money if it is set to."""

from bundlewise.domain.quote import SHARED
from bundlewise.learning.progress import HoldoutCheck
from bundlewise.learning.rules.bursts import QUOTES_LOOKED_AT, come_in_bursts
from bundlewise.learning.state import Learning
from bundlewise.offers.editing import pause_for_loss
from bundlewise.reporting.reports import lift_since
from bundlewise.schemas.base import SECOND

# A busy offer's holdout is checked again after this time or this growth, whichever comes first.
CHECK_AFTER, CHECK_AFTER_GROWTH = 10 * SECOND, 1.01


def watch_requests(learning: Learning) -> None:
    latest, shared = learning.log.latest_requests(QUOTES_LOOKED_AT), learning.shared_customers | {SHARED}
    learning.progress.shared_customer = any(customer in shared for _, customer, _, _ in latest)
    as_counted = [(time, None if customer in shared else customer, *asked) for time, customer, *asked in latest]
    learning.progress.quotes_in_bursts = come_in_bursts(as_counted)  # type: ignore[arg-type]


def watch_holdout(learning: Learning, *, at_once: bool) -> None:
    offer, last, quotes_read = learning.offer, learning.progress.holdout_check, learning.state.quotes_read
    is_recent = 0 <= learning.now() - last.made_at < CHECK_AFTER and quotes_read < CHECK_AFTER_GROWTH * last.quotes_read
    if not offer.definition.measures_lift or (is_recent and not at_once):
        return
    lift, wrong_share = lift_since(learning.log, offer, offer.resumed_at)
    loss = -lift.estimate if lift and lift.high < 0 else None
    check = HoldoutCheck(offer.resumed_at, offer.definition.holdout, learning.now(), quotes_read, loss, wrong_share)
    learning.progress.holdout_check = check
    if loss is not None and offer.definition.pause_on_loss and not offer.definition.paused:
        pause_for_loss(learning.database, offer, loss)
