"""Feedback and orders, as they cross the wire."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import BaseModel, Field, SkipValidation, StrictBool, model_validator

from bundlewise.calendar.schemas import MOST_STOCKS_A_REQUEST, StockName
from bundlewise.money import Money, MoneyOrAll
from bundlewise.offers.definition import TaxRate
from bundlewise.quotes.schemas import MOST_BATCH_ITEMS, Bought, Customer, Failure, ItemId, Refunded, example
from bundlewise.times import OpenSpan, RecentLocalTime
from bundlewise.validation import Id, Name, OrItsDigits, Request, Whole

Units = Annotated[Whole, Field(ge=0, le=10**6)]


class LineReport(Request):
    quantity: Units | None = Field(None, description="By default, the sum of the units in `stock`, or else as quoted.")
    paid: Money | None = Field(None, description="A total with tax. By default, each unit costs what it last did.")
    stock: dict[StockName, Units] | None = Field(
        None, max_length=MOST_STOCKS_A_REQUEST, description="The units taken of each stock. By default, as quoted."
    )


class OrderReport(Request):
    """An order as it now stands."""

    version: Whole = Field(ge=0, lt=2**63, description="The highest stands. A counter or a timestamp will do.")
    item: Annotated[ItemId, OrItsDigits] | None = Field(None, description="What was bought of a page.")
    lines: dict[str, LineReport] = Field(max_length=64, description="Keyed like `prices`. An empty one cancels.")
    fee: Money | None = Field(None, description="Revenue without a cost.")
    fee_tax_rate: TaxRate | None = Field(None, description="By default, that of the focal product.")
    commission: Money | None = Field(None, description="What the channel keeps. It lowers profit, and not revenue.")
    order_id: Id | None = Field(None, description="Unique in the offer.")
    placed_at: RecentLocalTime | None = Field(None, description="By default, when the order was first received.")
    changed_at: RecentLocalTime | None = Field(None, description="By default, when this version was first received.")
    channel: Name | None = Field(None, description="By default, `direct` for the order of a quote, or else `other`.")
    plan: ItemId | None = Field(None, description="The channel's name for what was sold.")
    negotiated: StrictBool | None = Field(None, description="A group, a contract or a free ticket. It teaches nothing.")
    customer: Customer | None = Field(None, description="Stored as a keyed hash.")
    void: bool = Field(False, description="Takes the order out of the books and the calendar for good.")


class OrderRequest(OrderReport):
    """An order that needs no quote. Every line says what was paid."""

    model_config = example(
        offer="stays",
        order_id="4417",
        version=1,
        channel="booking.com",
        lines={"room": {"stock": {"double/2027-03-13": 1, "double/2027-03-14": 1}, "paid": "330.00"}},
        commission="57.90",
    )

    offer: str | None = Field(None, description="May be left out when the tenant has one.")
    order_id: Id = Field(description="Unique in the offer.")

    @model_validator(mode="after")
    def _says_what_was_paid(self) -> Self:
        for key in (key for key, line in self.lines.items() if line.paid is None):
            raise ValueError(f"lines.{key[:64]}.paid: is required, so add it")
        return self


class StandingLine(BaseModel):
    quantity: int
    paid: str
    stock: dict[str, int] | None = Field(None, description="Only if it takes any.")


class StandingOrder(BaseModel):
    version: int
    item: str | None
    lines: dict[str, StandingLine]
    fee: str
    order_id: str | None = Field(None, description="Only if it has one.")


class Takings(BaseModel):
    revenue: str = Field(description="What was paid and not given back, without tax.")
    profit: str
    refunded: str = Field(description="What was given back, its tax and cancellations included.")
    tax: str = Field(description="In what was paid and not given back.")
    discounts: str = Field(description="What orders paid below their quotes when they were placed, with tax.")


class StoredOrder(StandingOrder):
    """The highest version."""

    offer: str
    currency: str
    quote_id: str | None
    channel: str
    plan: str | None
    placed_at: datetime
    changed_at: datetime
    commission: str
    fee_tax_rate: float
    negotiated: bool
    void: bool
    sale: Takings = Field(description="What it adds to the reports.")


class RecordedOrder(StoredOrder):
    warnings: list[str]


class OrderBatch(Request):
    orders: list[Annotated[OrderRequest, SkipValidation]] = Field(max_length=MOST_BATCH_ITEMS)


class OrderResults(BaseModel):
    results: list[RecordedOrder | Failure]


class OrderSearch(OpenSpan):
    """`from` and `to` go by the time of an order's quote, or else by `placed_at`."""

    channel: Name | None = None
    customer: Customer | None = None
    stock: StockName | None = Field(None, description="Only the orders that have taken units of this stock.")
    limit: Whole = Field(50, ge=1, le=1000)
    cursor: str | None = Field(
        None, pattern=r"^[0-9]{1,18}/[A-Za-z0-9._: -]{0,140}$", description="The `next` of the page before."
    )


class FoundOrders(BaseModel):
    orders: list[StoredOrder] = Field(description="Newest first.")
    next: str | None


class FeedbackRequest(Request):
    model_config = example(quote_id="01k9x4c7", outcomes={"fare": True, "bag": False})

    quote_id: Id
    outcomes: dict[str, bool | None] | None = Field(None, max_length=64, description="Keyed like `prices`.")
    void: bool = Field(False, description="Takes the quote out of learning and reports for good.")
    item: Annotated[ItemId, OrItsDigits] | None = Field(None, description="What was bought of a page.")
    refunded: MoneyOrAll | None = Field(None, description="The total given back so far, or true for a cancellation.")
    order: OrderReport | None = Field(None, description="In place of `outcomes`, `item` and `refunded`.")

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        if self.order and (self.outcomes or self.item or self.refunded):
            raise ValueError("order: it takes the place of outcomes, item and refunded. Leave those out")
        if self.outcomes is None and self.refunded is None and not self.void and not self.order:
            raise ValueError("outcomes: is required unless there is an order, a refund or void is true, so add it")
        return self

    @property
    def may_change_an_order(self) -> bool:
        return bool(self.order or self.void or self.refunded or True in (self.outcomes or {}).values())


class Feedback(BaseModel):
    model_config = example(quote_id="01k9x4c7", void=False, outcomes={"fare": True, "bag": False})

    quote_id: str
    void: bool
    outcomes: dict[str, bool | None]
    item: Bought = None
    refunded: Refunded = None
    order: StandingOrder | None = Field(None, description="Only if orders were reported: the highest version.")
    warnings: list[str] | None = Field(None, description="Only when there are any.")


class FeedbackBatch(Request):
    feedback: list[Annotated[FeedbackRequest, SkipValidation]] = Field(max_length=MOST_BATCH_ITEMS)


class FeedbackResults(BaseModel):
    results: list[Feedback | Failure]
