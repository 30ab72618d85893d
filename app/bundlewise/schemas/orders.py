"""An order as it stands in the seller's books."""

from typing import Annotated

from pydantic import BaseModel, Field, StringConstraints

from bundlewise.schemas.base import NAME_PATTERN, OrItsDigits, Request, Whole
from bundlewise.schemas.money import Money

MOST_QUANTITY, MOST_VERSIONS = 1000, 1000
ItemId = Annotated[str, StringConstraints(min_length=1, max_length=128, pattern=NAME_PATTERN)]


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
