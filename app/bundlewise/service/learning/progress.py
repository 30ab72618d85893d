"""What an offer's learning carries from one step to the next, and the alerts that follow from it."""

from dataclasses import dataclass, field

from pydantic import TypeAdapter

from bundlewise.pricing.training import Training
from bundlewise.service.learning.bounds import Bounds
from bundlewise.service.learning.declines import Declines
from bundlewise.service.learning.silence import Silence


@dataclass
class Progress:
    training: Training = field(default_factory=Training)
    silence: Silence = field(default_factory=Silence)
    newest_read: int = 0
    heard: bool = False  # a report has ever come
    declines: Declines = field(default_factory=Declines)
    bounds: Bounds = field(default_factory=Bounds)
    full_fit_at: int = 0
    full_fit_seconds: float = 0.0
    fit_failure: str | None = None
    held_back: str | None = None  # the code of the alert that explains why nothing is read

    def alerts(self, *, ignoring_silence: bool) -> dict[str, str]:
        alerts = {}
        if self.held_back == "feedback_silent":
            alerts["feedback_silent"] = (
                "No feedback has ever come for this offer, so nothing is being learned. "
                "Have the storefront send outcomes to /feedback."
            )
        elif self.silence.alarming:
            alerts["feedback_silent"] = (
                "Feedback has stopped, so the silent quotes are left out and prices are held. Check the storefront's "
                "calls to /feedback. If it reports only purchases, a total collapse of demand looks the same."
            )
        remedy = "Report declines too, or set unanswered to no_purchase."
        if ignoring_silence and (self.held_back == "no_declines" or self.declines.gaps.growing):
            alerts["no_declines"] = (
                f"Only purchases are reported, and learning from them alone would drive prices up. {remedy}"
            )
        elif ignoring_silence and self.declines.missing_for_add_ons:
            alerts["no_declines"] = f"No add-on is ever reported as declined, so add-ons are not learned. {remedy}"
        if self.fit_failure:
            alerts["fit_failed"] = (
                f"The last fit failed ({self.fit_failure}), so the last good model is still serving. "
                "If the data are to blame, void their span or delete their import."
            )
        if at_bound := self.bounds.alert():
            alerts["at_bound"] = at_bound
        return alerts


PROGRESS = TypeAdapter(Progress)
