"""What an offer's learning carries from one step to the next, and the alerts that follow from it."""

from dataclasses import dataclass, field

from pydantic import TypeAdapter

from bundlewise.pricing.training import Training
from bundlewise.service.learning.silence import Silence

# Under `unanswered: ignore`, so many purchases and silences with no decline mean that declines are not reported.
WITHOUT_DECLINES = 20
BOUND_MEMORY = 300
BOUND_LEAST_QUOTES = 100


@dataclass
class Progress:
    training: Training = field(default_factory=Training)
    silence: Silence = field(default_factory=Silence)
    newest_read: int = 0
    heard: bool = False  # a report has ever come
    declines_from: int | None = None  # under `ignore`, purchases count from this time on
    purchases_since_decline: int = 0
    silences_since_decline: int = 0
    add_on_declined: bool = False
    add_ons_untrusted: int = 0
    # For each price: decaying counts of the learner's quotes, and of those at its lower and its upper bound.
    at_bounds: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    full_fit_at: int = 0
    full_fit_seconds: float = 0.0
    fit_failure: str | None = None
    held_back: str | None = None  # the code of the alert that explains why nothing is read

    @property
    def declines_stopped(self) -> bool:
        return min(self.purchases_since_decline, self.silences_since_decline) >= WITHOUT_DECLINES

    def note_price(self, key: str, *, at_low: bool, at_high: bool) -> None:
        quotes, low, high = self.at_bounds.get(key, (0.0, 0.0, 0.0))
        keep = 1 - 1 / BOUND_MEMORY
        self.at_bounds[key] = (keep * quotes + 1, keep * low + at_low, keep * high + at_high)

    def forget_prices(self, *, except_for: set[str], quotes: int) -> None:
        """A price that is no longer being set fades from view, and its alert with it."""
        keep = (1 - 1 / BOUND_MEMORY) ** quotes
        for key in self.at_bounds.keys() - except_for:
            count, low, high = self.at_bounds[key]
            self.at_bounds[key] = (keep * count, keep * low, keep * high)

    def alerts(self, *, ignoring_silence: bool) -> dict[str, str]:
        alerts = {}
        if self.held_back == "feedback_silent":
            alerts["feedback_silent"] = (
                "No feedback has ever come for this offer, so nothing is being learned. "
                "Have the storefront send outcomes to /feedback."
            )
        elif self.silence.broken:
            alerts["feedback_silent"] = (
                "Feedback has stopped, so the silent quotes are left out and prices are held. Check the storefront's "
                "calls to /feedback. If it reports only purchases, a total collapse of demand looks the same."
            )
        remedy = "Report declines too, or set unanswered to no_purchase."
        if ignoring_silence and (self.held_back == "no_declines" or self.declines_stopped):
            alerts["no_declines"] = (
                f"Only purchases are reported, and learning from them alone would drive prices up. {remedy}"
            )
        elif ignoring_silence and not self.add_on_declined and self.add_ons_untrusted >= WITHOUT_DECLINES:
            alerts["no_declines"] = f"No add-on is ever reported as declined, so add-ons are not learned. {remedy}"
        if self.fit_failure:
            alerts["fit_failed"] = (
                f"The last fit failed ({self.fit_failure}), so the last good model is still serving. "
                "If the data are to blame, void their span or delete their import."
            )
        if pressed := self._pressed_against_bounds():
            alerts["at_bound"] = f"For most customers {' and '.join(pressed)}. A wider range may earn more."
        return alerts

    def _pressed_against_bounds(self) -> list[str]:
        return [
            f"the price of {key} sits at {'min_price' if low > high else 'max_price'}"
            for key, (quotes, low, high) in self.at_bounds.items()
            if quotes >= BOUND_LEAST_QUOTES and low + high > quotes / 2
        ]


PROGRESS = TypeAdapter(Progress)
