"""Looks for what should worry the seller, and pauses an offer that is losing money if it is set to."""

from bundlewise.domain.quote import SHARED
from bundlewise.learning.progress import HoldoutCheck
from bundlewise.learning.rules.signs import warning_signs
from bundlewise.learning.state import Learning
from bundlewise.offers.editing import pause_for_loss
from bundlewise.reporting.reports import lift_since
from bundlewise.schemas.base import SECOND
from bundlewise.store import chunks
from bundlewise.store.log import Request

# A busy offer's holdout is checked again after this time or this growth, whichever comes first.
CHECK_AFTER, CHECK_AFTER_GROWTH = 10 * SECOND, 1.01


def watch_requests(learning: Learning, latest: list[Request]) -> None:
    shared = learning.shared_customers | {SHARED}
    progress, sells_out = learning.progress, learning.offer.definition.sells_out
    progress.shared_customer = any(each.customer in shared for each in latest)
    progress.warning_signs = warning_signs(latest, sells_out=sells_out, now=learning.now())


def watch_set_aside(learning: Learning) -> None:
    with learning.database.read() as connection:
        causes = chunks.set_aside(connection, learning.key)
    quote_id, cause = next(iter(causes.items()), ("", ""))
    others = f", and {len(causes) - 1} more" if len(causes) > 1 else ""
    learning.progress.set_aside = f"{quote_id} ({cause}){others}" if causes else None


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
