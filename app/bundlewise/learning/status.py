"""How an offer's learning stands."""

from datetime import datetime

from pydantic import BaseModel, Field

from bundlewise.db.database import Database
from bundlewise.errors import offer_gone
from bundlewise.learning import state_table
from bundlewise.learning.progress import NO_WORKER, PROGRESS, alerts
from bundlewise.offers.editing import get_offer
from bundlewise.quotes import outcomes
from bundlewise.times import from_micros
from bundlewise.validation import Request

ALERTS = (
    *("losing", "sample_ratio", "feedback_silent", "no_declines", "fit_failed"),
    *("at_bound", "never_together", "page_of_quotes", "shared_customer", "no_worker"),
    *("sells_out_early", "stays_empty", "stock_failed", "stock_ids", "quotes_refused"),
    *("no_sales", "no_stock", "sells_out", "crawler", "no_requests", "unreadable_quotes", "learning_failed"),
    *("feed_stopped", "off_rates"),
)


class Alert(BaseModel):
    code: str
    detail: str


class Status(BaseModel):
    offer: str
    quotes: int
    answered: int = Field(description="Quotes with any outcome reported.")
    learned: int = Field(
        description="Quotes, imported rows and orders without a quote that the current model rests on."
    )
    waiting: int = Field(description="Quotes that the learner has not read yet.")
    imported: int
    model_version: int
    fitted_at: datetime | None
    switched_at: datetime | None
    shifts: list[datetime] = Field(description="Times at which demand moved.")
    alerts: list[Alert]
    ramp_limit: float | None = Field(description="How far from list the ramp lets prices go today. 0.1 is 10%.")


class Voided(Status):
    voided: int = Field(description="The quotes in the span. Imported rows are not affected.")


class RefitOptions(Request):
    full: bool = Field(False, description="Fit to all rows, even where an update would do.")


def status(database: Database, tenant_id: int, name: str) -> Status:
    offer = get_offer(database, tenant_id, name)
    with database.read() as connection:
        found = state_table.state_and_counts(connection, offer.key, answer_bits=outcomes.REPORTED)
    if found is None:
        raise offer_gone()
    (state, counts), switched_at = found, offer.switched_at
    progress = PROGRESS.validate_python(state.progress)
    raised = alerts(progress, offer)
    if state_table.is_neglected(database, offer.key):
        raised["no_worker"] = NO_WORKER
    return Status(
        offer=name,
        **counts._asdict(),
        learned=state.learned,
        model_version=state.model_version,
        fitted_at=None if state.fitted_at is None else from_micros(state.fitted_at),
        switched_at=None if switched_at is None else from_micros(switched_at),
        shifts=[from_micros(shift.began) for shift in progress.training.shifts],
        alerts=[Alert(code=code, detail=detail) for code, detail in raised.items()],
        ramp_limit=offer.ramp_limit(database.now()),
    )
