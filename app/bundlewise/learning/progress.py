"""What an offer's learning carries from one step to the next. It is stored as JSON."""

from dataclasses import dataclass, field

from pydantic import TypeAdapter

from bundlewise.learning.rules.readings import RuleState
from bundlewise.pricing.training import Training
from bundlewise.store.log import END_OF_TIME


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
    warning_signs: list[str] = field(default_factory=list)  # the codes of alerts that the latest quotes call for
    floods: list[tuple[int, int]] = field(default_factory=list)  # the spans whose quotes are left out as a crawler's
    recent_flood: int | None = None  # its start, while it has an alert
    runs_of_buyers: list[tuple[int, int]] = field(default_factory=list)  # which are left out too
    bursts: list[tuple[int, int]] = field(default_factory=list)  # as are these. The last may have no end yet.
    next_solve_at: int = 0  # the earliest, however much changes
    stock_alerts: dict[str, str] = field(default_factory=dict)
    holdout_check: HoldoutCheck = field(default_factory=HoldoutCheck)
    refused_field: str | None = None  # while quotes keep being refused: the field at fault, or ""

    @property
    def in_bursts(self) -> bool:
        return bool(self.bursts) and self.bursts[-1][1] == END_OF_TIME


PROGRESS = TypeAdapter(Progress)
