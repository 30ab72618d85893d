"""Looks for what should worry the seller, and pauses an offer that is losing money if it is set to."""

from typing import NamedTuple

import sqlalchemy as sa

from bundlewise.db.database import Connection
from bundlewise.db.tables import learning, of_offer
from bundlewise.learning.progress import HoldoutCheck
from bundlewise.learning.rules.misleading import warning_signs
from bundlewise.learning.state import Learning
from bundlewise.names import OfferKey
from bundlewise.offers.editing import pause_for_loss
from bundlewise.quotes import chunks
from bundlewise.quotes.log import Request
from bundlewise.quotes.quote import SHARED
from bundlewise.reports.report import lift_since
from bundlewise.times import END_OF_TIME, SECOND

# A busy offer's holdout is checked again after this time or this growth, whichever comes first.
CHECK_AFTER, CHECK_AFTER_GROWTH = 10 * SECOND, 1.01

ALARMING = 10
# Refusals are forgotten after so many good quotes in a row, or after so long without another.
GOOD_QUOTES, QUIET_TIME = 50, 3600 * SECOND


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
    if not (offer.definition.measures_lift or offer.has_rates) or (is_recent and not at_once):
        return
    lift, wrong_share = lift_since(learning.log, offer, offer.resumed_at)
    loss = -lift.estimate if lift and lift.high < 0 else None
    check = HoldoutCheck(offer.resumed_at, offer.definition.holdout, learning.now(), quotes_read, loss, wrong_share)
    learning.progress.holdout_check = check
    if loss is not None and offer.definition.pause_on_loss and not offer.definition.paused:
        pause_for_loss(learning.database, offer, loss)


def watch_refusals(learning: Learning) -> int:
    """Updates the progress, and returns the time at which to look again."""
    learning.progress.refused_field = None
    with learning.database.read() as connection:
        if not (seen := _find_refusals(connection, learning.key)):
            return END_OF_TIME
    good = learning.log.count(seen.latest_at, END_OF_TIME, at_most=GOOD_QUOTES)
    if good == GOOD_QUOTES or learning.now() >= seen.latest_at + QUIET_TIME:
        with learning.database.write() as connection:
            _forget_refusals(connection, learning.key, seen)
        return END_OF_TIME
    if seen.number >= ALARMING:
        learning.progress.refused_field = seen.field
    return seen.latest_at + QUIET_TIME


class Refusals(NamedTuple):
    number: int
    latest_at: int
    field: str  # at fault in the latest, if one was


def add_refusals(connection: Connection, offer: OfferKey, new: Refusals) -> None:
    """It also has a worker look at the offer."""
    values = {"refusals": learning.c.refusals + new.number, "refused_at": new.latest_at, "refused_field": new.field}
    connection.execute(learning.update().where(of_offer(learning, offer)).values(**values, next_look_at=0))


def _find_refusals(connection: Connection, offer: OfferKey) -> Refusals | None:
    query = sa.select(*learning.c["refusals", "refused_at", "refused_field"]).where(learning.c.refusals > 0)
    row = connection.execute(query.where(of_offer(learning, offer))).first()
    return Refusals(*row) if row else None


def _forget_refusals(connection: Connection, offer: OfferKey, seen: Refusals) -> None:
    """Unless more have come since."""
    unchanged = of_offer(learning, offer) & (learning.c.refused_at == seen.latest_at)
    connection.execute(learning.update().where(unchanged).values(refusals=0, refused_field=""))
