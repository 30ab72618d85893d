"""What the service says of its learning and its results."""

from datetime import datetime, tzinfo
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from bundlewise.schemas.base import Request, to_micros
from bundlewise.schemas.orders import Takings
from bundlewise.schemas.zones import LocalTime, Zone, in_zone

ALERTS = (
    *("losing", "sample_ratio", "feedback_silent", "no_declines", "fit_failed"),
    *("at_bound", "page_of_quotes", "shared_customer", "no_worker"),
    *("sells_out_early", "stays_empty", "stock_failed", "stock_ids", "quotes_refused"),
    *("no_sales", "no_stock", "sells_out", "crawler", "no_requests", "unreadable_quotes", "learning_failed"),
)


class Alert(BaseModel):
    code: str
    detail: str


class Status(BaseModel):
    offer: str
    quotes: int
    answered: int = Field(description="Quotes with any outcome reported.")
    learned: int = Field(description="Quotes and imported rows that the current model rests on.")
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


class OpenSpan(Request):
    start: LocalTime | None = Field(None, alias="from", description="Without an offset, it is in the offer's zone.")
    end: LocalTime | None = Field(None, alias="to")

    def in_micros(self, zone: tzinfo) -> tuple[int | None, int | None]:
        start, end = (to_micros(in_zone(each, zone)) if each else None for each in (self.start, self.end))
        return start, end

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.start and self.end and in_zone(self.start) > in_zone(self.end):
            raise ValueError("from: must not be after to. Swap them")
        return self


class ReportOptions(OpenSpan):
    timezone: Zone | None = Field(None, description="It takes the place of the offer's, for days, weeks and times.")


class Span(OpenSpan):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"from": "2027-01-04T09:00:00Z", "to": "2027-01-04T15:00:00Z"}]}
    )

    start: LocalTime = Field(alias="from", description="Without an offset, it is in the offer's zone.")
    end: LocalTime = Field(alias="to", description="Quotes made at either end are included.")


class Figures(Takings):
    """Money is of every sale that is not void, and the rest is of the quotes that count. A rate of nothing is null."""

    quotes: int
    profit_per_quote: str | None = Field(description="The profit of the quotes that count, over their number.")
    conversion: float | None = Field(description="The share of quotes whose lead was bought.")
    attach_rate: float | None = Field(description="Of the buyers who were offered add-ons, those who took any.")
    bundle_share: float | None
    prices: dict[str, str] = Field(description="The mean price shown. A page counts with its typical item's.")
    cancellations: int
    products: dict[str, Takings] | None = Field(
        description="The money by product. It is null where quotes were purged before storage format 0007."
    )


class Period(Figures):
    start: datetime


class Lift(BaseModel):
    """Relative profit per quote against the holdout, with a 95% interval that may be watched. 0.1 is 10% more."""

    estimate: float
    low: float
    high: float
    quotes_needed: int = Field(description="About how many more it takes to tell a 5% lift from none.")
    unit: Literal["customer", "date", "period"] = Field(description="What was held out as a whole.")


class Report(Figures):
    offer: str
    currency: str
    timezone: str
    lift: Lift | None
    holdout_quotes: int
    waiting: int = Field(description="Quotes of the span that have not been read yet, counted up to 100,000.")
    period_seconds: int
    periods: list[Period] = Field(description="Those with quotes, in order.")
