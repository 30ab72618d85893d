"""Feedback and orders, as they cross the wire."""

from typing import Annotated, Self

from pydantic import (
    BaseModel,
    Field,
    SkipValidation,
    model_validator,
)

from bundlewise.money import Money, MoneyOrAll
from bundlewise.quotes.schemas import MOST_BATCH_ITEMS, MOST_QUANTITY, Bought, Failure, ItemId, Refunded, _example
from bundlewise.validation import Id, OrItsDigits, Request, Whole

MOST_VERSIONS = 1000


class LineReport(Request):
    quantity: Whole | None = Field(None, ge=0, le=MOST_QUANTITY, description="By default, the quoted one.")
    paid: Money | None = Field(None, description="A total with tax. By default, each unit costs what it last did.")


class OrderReport(Request):
    version: Whole = Field(ge=0, lt=2**63, description="The highest stands. A counter or a timestamp will do.")
    item: Annotated[ItemId, OrItsDigits] | None = Field(None, description="What was bought of a page.")
    lines: dict[str, LineReport] = Field(max_length=64, description="Keyed like `prices`. An empty one cancels.")
    fee: Money | None = Field(None, description="Revenue without a cost, taxed as the focal product is.")


class StandingLine(BaseModel):
    quantity: int
    paid: str


class StandingOrder(BaseModel):
    version: int
    item: str | None
    lines: dict[str, StandingLine]
    fee: str


class Takings(BaseModel):
    revenue: str = Field(description="What was paid and not given back, without tax.")
    profit: str
    refunded: str = Field(description="What was given back, its tax and cancellations included.")
    tax: str = Field(description="In what was paid and not given back.")
    discounts: str = Field(description="What orders paid below their quotes when they were placed, with tax.")


class FeedbackRequest(Request):
    model_config = _example(quote_id="01k9x4c7", outcomes={"fare": True, "bag": False})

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


class Feedback(BaseModel):
    model_config = _example(quote_id="01k9x4c7", void=False, outcomes={"fare": True, "bag": False})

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
