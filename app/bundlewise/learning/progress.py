"""What an offer's learning carries from one step to the next, and the alerts that follow from it."""

from dataclasses import dataclass, field

from pydantic import TypeAdapter

from bundlewise.learning.rules.readings import RuleState
from bundlewise.offers.offer import Offer
from bundlewise.pricing.training import Training
from bundlewise.times import END_OF_TIME, time_text

NO_WORKER = (
    "Quotes or orders have been ready for over a minute and no worker has read them, so prices stand still. "
    "Start one with `bundlewise worker`. If one is running, see its log."
)

_WARNING_SIGNS = {
    "no_sales": (
        "Nobody has bought from hundreds of quotes in a row, so prices may be cut for nothing. Check that the "
        "storefront reports purchases, that its checkout works, and that the list prices are in the right unit."
    ),
    "no_stock": (
        "Many quotes name no stock, and so get list prices. Have the storefront send stock with every quote, or "
        "turn sells_out off if nothing can run out."
    ),
    "sells_out": (
        "Quotes are being turned away for lack of stock, although sells_out is off. Customers who share stock cannot "
        "be compared, so the lift flatters low prices. Turn sells_out on."
    ),
}


@dataclass(frozen=True)
class HoldoutCheck:
    """What the comparison with the holdout last showed. It lapses when the offer is resumed or its holdout changes."""

    since: int = 0
    holdout: float = 0.0
    made_at: int = 0
    quotes_read: int = 0
    loss: float | None = None  # if it is proven
    wrong_share: float | None = None  # of the holdout, if it is clearly not what was set


@dataclass
class Progress:
    rule_state: RuleState = field(default_factory=RuleState)  # for the quotes after the last chunk
    held_back: str | None = None  # the code of the alert that explains why nothing is read
    heard_a_decline: bool = False
    reread_until: int = 0
    repeat_delay: int = 0  # the longest that customers have lately taken to search again
    training: Training = field(default_factory=Training)
    tested_until: int = 0  # for shifts
    next_full_fit_at: int = 0
    fit_failure: str | None = None
    failure: str | None = None  # the cause, while steps keep failing for any other reason
    set_aside: str | None = None  # what the alert says of the quotes that cannot be read
    at_bound: str | None = None
    shared_customer: bool = False  # among the latest quotes
    never_together: list[tuple[str, str]] = field(default_factory=list)  # pairs of ancillaries
    warning_signs: list[str] = field(default_factory=list)  # the codes of alerts that the latest quotes call for
    floods: list[tuple[int, int]] = field(default_factory=list)  # the spans whose quotes are left out as a crawler's
    recent_flood: int | None = None  # its start, while it has an alert
    runs_of_buyers: list[tuple[int, int]] = field(default_factory=list)  # which are left out too
    bursts: list[tuple[int, int]] = field(default_factory=list)  # as are these. The last may have no end yet.
    next_solve_at: int = 0  # the earliest, however much changes
    stock_revision: int = 0  # of the offer. Its forecasts depend on its calendar and on whether it is paused.
    lessons: tuple[float, float] = (0, 0)  # the orders without a quote that full fits learn, and those of them tested
    lessons_at: int = 0
    stock_alerts: dict[str, str] = field(default_factory=dict)
    holdout_check: HoldoutCheck = field(default_factory=HoldoutCheck)
    refused_field: str | None = None  # while quotes keep being refused: the field at fault, or ""

    @property
    def in_bursts(self) -> bool:
        return bool(self.bursts) and self.bursts[-1][1] == END_OF_TIME


PROGRESS = TypeAdapter(Progress)


def alerts(progress: Progress, offer: Offer) -> dict[str, str]:
    """The alerts by code. `no_worker` is not among them, since it takes a worker to keep these up to date."""
    found = _of_the_holdout(progress, offer) | _of_feedback(progress, ignoring=offer.definition.unanswered == "ignore")
    found |= progress.stock_alerts | {code: _WARNING_SIGNS[code] for code in progress.warning_signs}
    if "feedback_silent" in found or progress.recent_flood:  # which is why nobody seems to buy
        found.pop("no_sales", None)
    if progress.failure:
        found["learning_failed"] = (
            f"Learning fails with {progress.failure}, so prices stand still. It is tried again every half minute, and "
            "the holdout is still watched. The worker's log has the details."
        )
    if progress.set_aside:
        found["unreadable_quotes"] = (
            f"Some stored quotes cannot be read: {progress.set_aside}. They are left out of learning, reports and "
            "exports, and are tried again every hour. If they are damaged, restore a backup, or void their span."
        )
    if progress.fit_failure:
        found["fit_failed"] = (
            f"The last fit failed ({progress.fit_failure}), so the last good model is still serving. "
            "If the data are to blame, void their span or delete their import."
        )
    if (field := progress.refused_field) is not None:
        found["quotes_refused"] = (
            f"The storefront's requests keep being refused{f' because of {field}' if field else ''}, so those "
            "customers get no price. If an edit of the offer caused this, put the earlier version back. Otherwise "
            "correct the storefront: each 422 answer says how."
        )
    if progress.recent_flood:
        found["crawler"] = (
            f"A flood of requests that hardly ever buy began at {time_text(progress.recent_flood)}. The quotes of "
            "those hours are left out of learning and the forecast, and their sales still count as revenue. "
            "If it is a crawler, have the storefront keep it from asking for quotes."
        )
    if progress.at_bound:
        found["at_bound"] = progress.at_bound
    if progress.never_together:
        pairs = ", or ".join(f"{first} with {second}" for first, second in progress.never_together)
        found["never_together"] = (
            f"Nobody buys {pairs}, though dozens should have, so these stay near their list prices. If one holds the "
            "other, make it a package. If they exclude each other, put them in one group."
        )
    if progress.in_bursts:
        found["page_of_quotes"] = (
            "Customers usually get many different quotes at once. All but one then look like refusals, so "
            "nothing is learned from them. Ask for one quote for each page, with its items."
        )
    if progress.shared_customer:
        found["shared_customer"] = (
            "One customer id plainly stands for many people, so its quotes count as anonymous ones. "
            "Give each visitor an id of their own, or leave customer out."
        )
    return found


def _of_the_holdout(progress: Progress, offer: Offer) -> dict[str, str]:
    found, check, definition = dict[str, str](), progress.holdout_check, offer.definition
    if (check.since, check.holdout) != (offer.resumed_at, definition.holdout):
        return found
    if check.loss is not None:
        found["losing"] = (
            f"Learned prices earn about {check.loss:.0%} less than list prices, which is more than chance explains. "
            f"{'The offer is paused. Check' if definition.paused else 'Pause the offer, and check'} its costs, "
            "imports and feedback. Resuming starts the test afresh."
        )
    if check.wrong_share is not None:
        found["sample_ratio"] = (
            f"{check.wrong_share:.1%} of the quotes that count are in the holdout, and not {definition.holdout:.1%}, "
            "so the lift cannot be trusted. Have the storefront show, report and void quotes alike whatever their "
            "source. Then void the span, or pause and resume to start the test afresh."
        )
    return found


def _of_feedback(progress: Progress, *, ignoring: bool) -> dict[str, str]:
    found, declines = {}, progress.rule_state.declines
    if progress.held_back == "feedback_silent":
        found["feedback_silent"] = (
            "No feedback has ever come for this offer, so nothing is being learned. "
            "Have the storefront send outcomes to /feedback."
        )
    elif progress.rule_state.silence.is_alarming:
        found["feedback_silent"] = (
            "Feedback has stopped, so the silent quotes are left out and prices are held. Check the storefront's "
            "calls to /feedback. If it reports only purchases, a total collapse of demand looks the same."
        )
    remedy = "Report declines too, or set unanswered to no_purchase."
    if ignoring and (progress.held_back == "no_declines" or declines.missing):
        found["no_declines"] = (
            f"Only purchases are reported, and learning from them alone would drive prices up. {remedy}"
        )
    elif declines.only_buyers:
        found["no_declines"] = (
            "Every quote is being bought, so it seems that only buyers are quoted. Learning from them alone would "
            "drive prices up, so they are left out. Ask for a quote for every visitor who is shown a price. "
            "If everyone really does buy, raise the list price."
        )
    elif ignoring and declines.missing_for_add_ons:
        found["no_declines"] = f"No add-on is ever reported as declined, so add-ons are not learned. {remedy}"
    return found
