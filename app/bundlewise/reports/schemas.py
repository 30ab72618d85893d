"""What people who run an offer read, as it crosses the wire."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
)

from bundlewise.orders.order_table import ReportBasis
from bundlewise.orders.schemas import StandingOrder, Takings
from bundlewise.quotes.schemas import Bought, Bounds, Customer, Preview, Quote, Refunded
from bundlewise.times import OpenSpan, Zone
from bundlewise.validation import Whole


class ReportOptions(OpenSpan):
    timezone: Zone | None = Field(None, description="It takes the place of the offer's, for days, weeks and times.")
    basis: ReportBasis = Field(
        "orders",
        description="With `orders`, an order counts whole in the period of its quote, or else of its `placed_at`. "
        "With `changes`, each version counts when it was made, so that a past month stays as it was.",
    )


class Channel(BaseModel):
    orders: int = Field(description="Those that were placed, the cancelled ones too.")
    cancellations: int
    revenue: str
    commission: str
    profit: str


class Uptake(BaseModel):
    units: int = Field(description="Sold and not given back. A product's include those in packages and bundles.")
    take_up: float | None = Field(description="The share of the bookings that stand which have any of it.")


class ProductFigures(Takings, Uptake):
    pass


class PackageFigures(Uptake):
    revenue: str = Field(description="Without tax. It is in the revenue of its parts too.")


class Figures(Takings):
    """Money is of every order that is not void, and the rest is of the quotes that count. A rate of nothing is null."""

    quotes: int
    profit_per_quote: str | None = Field(description="The profit of the quotes that count, over their number.")
    conversion: float | None = Field(description="The share of quotes whose lead was bought.")
    attach_rate: float | None = Field(description="Of the buyers who were offered add-ons, those who took any.")
    bundle_share: float | None
    prices: dict[str, str] = Field(
        description="The mean price shown, for one unit. A page counts with its typical item's."
    )
    commission: str = Field(description="What channels kept. It lowers profit, and not revenue.")
    orders: int = Field(description="Those that were placed, the cancelled ones too.")
    cancellations: int
    channels: dict[str, Channel]
    products: dict[str, ProductFigures] | None = Field(
        description="The money by product. It is null where quotes were purged before storage format 0007."
    )
    packages: dict[str, PackageFigures]


class Period(Figures):
    start: datetime


class Lift(BaseModel):
    """Relative profit per quote against the holdout, with a 95% interval that may be watched. 0.1 is 10% more."""

    estimate: float
    low: float
    high: float
    quotes_needed: int = Field(description="About how many more it takes to tell a 5% lift from none.")
    unit: Literal["customer", "date", "period", "price_test"] = Field(
        description="What was held out as a whole. With `price_test` nothing was: list prices' sales are worked out."
    )


class Report(Figures):
    offer: str
    currency: str
    timezone: str
    basis: ReportBasis
    lift: Lift | None
    extras_lift: Lift | None = Field(description="The same for the profit from ancillaries and packages alone.")
    holdout_quotes: int
    waiting: int = Field(description="Quotes of the span that have not been read yet, counted up to 100,000.")
    period_seconds: int
    periods: list[Period] = Field(description="Those with quotes or orders, in order.")


class StoredQuote(Quote):
    model_config = ConfigDict(json_schema_extra=None)

    covariates: dict[str, Any]
    after: str | None = Field(None, description="Only for a later sale: the id of its booking's quote.")
    list_prices: dict[str, str] = Field(description="Totals, by product. A page's are those of its cheapest item.")
    bounds: dict[str, Bounds] = Field(description="The seller's own, without the ramp. Totals, by product.")
    item_list_prices: Annotated[dict[str, str] | None, Field(description="Only for a page.")] = None
    bid_prices: dict[str, str] | None = Field(None, description="Only with stock: for each unit, as they then were.")
    quantities: dict[str, int] = Field(description="Of the products of which there were several.")
    outcomes: dict[str, bool | None]
    void: bool
    item: Bought = None
    refunded: Refunded = None
    order: StandingOrder | None = Field(None, description="Only if orders were reported: the highest version.")
    sale: Takings | None = Field(None, description="Only after a purchase: what it adds to the reports.")
    created_at: datetime


class QuoteSearch(OpenSpan):
    customer: Customer | None = None
    limit: Whole = Field(50, ge=1, le=1000)
    cursor: Annotated[str, Field(pattern=r"^[0-9]{1,18}/[A-Za-z0-9._:-]{0,128}$")] | None = Field(
        None, description="The `next` of the page before."
    )


class FoundQuotes(BaseModel):
    quotes: list[StoredQuote] = Field(description="Newest first.")
    next: str | None = Field(description="Null on the last page. In a long log, an earlier one may be short or empty.")


class EditEffect(BaseModel):
    warnings: list[str]
    before: Preview | None = Field(description="Null for a new offer.")
    after: Preview
