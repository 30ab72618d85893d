"""What an offer's learning carries from one step to the next."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

from pydantic import TypeAdapter

from bundlewise.pricing import learners
from bundlewise.pricing.learner import Learner
from bundlewise.pricing.training import Training
from bundlewise.service.learning.rules.readings import LeadIn
from bundlewise.service.offers import StoredOffer, offer_gone
from bundlewise.store import learning, models, offers
from bundlewise.store.database import Connection, Database, now
from bundlewise.store.lease import Lease
from bundlewise.store.log import QuoteLog
from bundlewise.store.tables import OfferKey


@dataclass
class Progress:
    lead_in: LeadIn = field(default_factory=LeadIn)  # for the quotes after the last chunk
    held_back: str | None = None  # the code of the alert that explains why nothing is read
    heard_a_decline: bool = False
    reread_until: int = 0
    repeat_delay: int = 0  # the longest that customers have lately taken to search again
    training: Training = field(default_factory=Training)
    tested_until: int = 0  # for shifts
    next_full_fit_at: int = 0
    fit_failure: str | None = None
    at_bound: str | None = None
    quotes_in_bursts: bool = False

    def alerts(self, *, ignoring_silence: bool) -> dict[str, str]:
        alerts, declines = {}, self.lead_in.declines
        if self.held_back == "feedback_silent":
            alerts["feedback_silent"] = (
                "No feedback has ever come for this offer, so nothing is being learned. "
                "Have the storefront send outcomes to /feedback."
            )
        elif self.lead_in.silence.is_alarming:
            alerts["feedback_silent"] = (
                "Feedback has stopped, so the silent quotes are left out and prices are held. Check the storefront's "
                "calls to /feedback. If it reports only purchases, a total collapse of demand looks the same."
            )
        remedy = "Report declines too, or set unanswered to no_purchase."
        if ignoring_silence and (self.held_back == "no_declines" or declines.missing):
            alerts["no_declines"] = (
                f"Only purchases are reported, and learning from them alone would drive prices up. {remedy}"
            )
        elif ignoring_silence and declines.missing_for_add_ons:
            alerts["no_declines"] = f"No add-on is ever reported as declined, so add-ons are not learned. {remedy}"
        if self.fit_failure:
            alerts["fit_failed"] = (
                f"The last fit failed ({self.fit_failure}), so the last good model is still serving. "
                "If the data are to blame, void their span or delete their import."
            )
        if self.at_bound:
            alerts["at_bound"] = self.at_bound
        if self.quotes_in_bursts:
            alerts["page_of_quotes"] = (
                "Customers usually get many different quotes at once. All but one then look like refusals, which "
                "misleads the learner. Ask for one quote for each page, with its items, and void the earlier span."
            )
        return alerts


PROGRESS = TypeAdapter(Progress)


class Learning:
    """An offer and its stored state. Without a lease it can only be looked at."""

    def __init__(self, database: Database, key: OfferKey, lease: Lease | None = None) -> None:
        self.database, self.key, self._lease = database, key, lease
        self.log = QuoteLog(database, key)
        self.began_at = now()  # later quotes are left for the next time, so that catching up comes to an end
        with database.read() as connection:
            row, state = offers.by_key(connection, key), learning.state(connection, key)
        if row is None or state is None:
            raise offer_gone()
        self.stored, self.state = StoredOffer.of(row), state
        self.spec, self.ignores_silence = self.stored.spec, self.stored.offer.unanswered == "ignore"
        self.progress = PROGRESS.validate_python(state.progress)

    @cached_property
    def learner(self) -> Learner:
        with self.database.read() as connection:
            model = models.latest(connection, self.key)
        return learners.restore(self.spec.design, model.arrays) if model else learners.untrained(self.spec.design)

    @contextmanager
    def saving(self) -> Iterator[Connection]:
        """A transaction that ends by storing the state, so that it always agrees with what else was written."""
        assert self._lease is not None
        with self._lease.write() as connection:
            yield connection
            self.state.progress, self.state.alerts = PROGRESS.dump_python(self.progress, mode="json"), self.alerts()
            learning.save(connection, self.key, self.state)

    def alerts(self) -> dict[str, str]:
        return self.progress.alerts(ignoring_silence=self.ignores_silence)

    def history_changed(self, connection: Connection, since: int) -> None:
        """Rows from this time on no longer stand as they were learned."""
        models.drop_checkpoints(connection, self.key, after=since)
        self.state.stale = True
