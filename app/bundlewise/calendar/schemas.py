"""Stock, as requests name it, as managers set it and as the service describes it."""

import datetime as dt
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    StrictBool,
    StringConstraints,
    WithJsonSchema,
    model_validator,
    with_config,
)
from typing_extensions import TypedDict

from bundlewise.calendar.stock import UNLIMITED
from bundlewise.errors import quoted
from bundlewise.money import Money
from bundlewise.times import PLAUSIBLE_YEARS, Date, DateOrTime, to_micros
from bundlewise.validation import NAME_PATTERN, Request, Whole

MOST_STOCKS_A_REQUEST, MOST_ROWS, MOST_OPEN_STOCKS = 2000, 10_000, 20_000

StockName = Annotated[str, StringConstraints(min_length=1, max_length=128, pattern=NAME_PATTERN)]


@lru_cache(maxsize=20_000)
def _micros(text: str) -> int:
    try:
        time = dt.datetime.fromisoformat(text.upper())
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a time. Write it like 2027-03-13T18:00:00Z") from None
    if time.tzinfo is None:
        raise ValueError(f"{quoted(text)} has no offset. Write it like 2027-03-13T18:00:00Z, or with +01:00")
    if time.year not in PLAUSIBLE_YEARS:
        raise ValueError(f"{quoted(text)} is too far from today. Check its year")
    return to_micros(time)


def closing_time(value: object) -> int:
    return _micros(str(value)[:64] if isinstance(value, str | dt.datetime) else repr(value)[:64] + "?")


ClosingTime = Annotated[
    int,
    PlainValidator(closing_time),
    WithJsonSchema({"type": "string", "format": "date-time", "description": "When unsold units become worthless."}),
]
Left = Annotated[
    Whole, Field(ge=-UNLIMITED, le=UNLIMITED, description="Units that can still be sold. Below 0 counts as 0.")
]


@with_config(Request.model_config)
class Stock(TypedDict, total=False):
    """One pool of stock, such as a night or a flight leg. One that is in the calendar needs none of the fields."""

    left: Left | None
    closes_at: ClosingTime | None
    units: Annotated[
        Whole | None, Field(ge=1, le=UNLIMITED, description="What one purchase takes. By default, the quantity.")
    ]
    kind: Annotated[StockName | None, Field(description="Stocks of one kind are forecast alike.")]


@with_config(Request.model_config)
class StockChange(TypedDict, total=False):
    """What to change in one row. A field that is null is cleared. Amounts are for one unit of the focal product."""

    kind: Annotated[StockName | None, Field(description="By default, the focal product's name.")]
    date: Annotated[Date | None, Field(description="A new row needs this or `closes_at`.")]
    closes_at: ClosingTime | None
    capacity: Annotated[Whole | None, Field(ge=0, le=UNLIMITED)]
    left: Left | None
    list_price: Money | None
    cost: Money | None
    fixed_price: Annotated[Money | None, Field(description="It is charged whatever has been learned.")]
    min_price: Annotated[Money | None, Field(description="A floor, which outranks the offer's bounds and the ramp.")]
    max_price: Annotated[Money | None, Field(description="A ceiling, which does so too.")]
    closed: Annotated[StrictBool | None, Field(description="A closed stock is not for sale.")]
    min_stay: Annotated[
        Whole | None, Field(ge=1, le=366, description="The fewest stocks that a purchase which starts here may take.")
    ]
    note: Annotated[str | None, Field(max_length=1000, pattern=r"^[^\x00]*$")]


class StockPatch(Request):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"stock": {"double/2027-03-13": {"kind": "double", "date": "2027-03-13", "capacity": 30}}},
            ]
        }
    )

    stock: dict[StockName, StockChange | None] = Field(max_length=MOST_ROWS, description="Null deletes a row.")


class StockPatched(BaseModel):
    changed: int = Field(description="The rows that were added, changed or deleted.")
    warnings: list[str]


class StockSearch(Request):
    start: DateOrTime | None = Field(None, alias="from", description="A date selects by `date`, a time by `closes_at`.")
    end: DateOrTime | None = Field(None, alias="to", description="Both ends are included.")
    limit: Whole = Field(200, ge=1, le=MOST_ROWS)
    cursor: str | None = Field(
        None, pattern=r"^[0-9]{1,18}/[^\x00]*$", max_length=150, description="The `next` of the page before."
    )

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.start and self.end and self.start.toordinal() > self.end.toordinal():
            raise ValueError("from: must not be after to. Swap them")
        return self


class RateSearch(StockSearch):
    limit: Whole = Field(MOST_ROWS, ge=1, le=MOST_ROWS)


class CurveRequest(Request):
    id: StockName


class PublicRate(BaseModel):
    id: str
    kind: str
    date: dt.date
    price: str = Field(description="For one unit, with tax.")
    left: int | None = Field(description="Null if there is no limit.")
    closed: bool | None
    min_stay: int | None


class Rates(BaseModel):
    rates: list[PublicRate] = Field(description="By closing time. The sold-out and the closed are among them.")
    add_ons: dict[str, str] = Field(description="The price of one of each ancillary and package.")
    packages: dict[str, list[str]] = Field(description="The parts of each package that has a price.")
    currency: str
    holds_until: dt.datetime
    next: str | None


class StockOutlook(BaseModel):
    id: str
    kind: str
    date: dt.date
    closes_at: dt.datetime
    capacity: int | None
    left: int | None = Field(description="It is null if there is no limit, and 0 if the stock is overbooked.")
    list_price: str | None
    cost: str | None
    fixed_price: str | None
    min_price: str | None
    max_price: str | None
    closed: bool | None
    min_stay: int | None
    note: str | None
    price: str | None = Field(
        description="Today's rate, or else a typical customer's price for one unit. Null if it cannot be quoted."
    )
    request: dict[str, object] = Field(description="The `products` of a request that gets this price.")
    booked: float = Field(description="Units that orders of any channel hold.")
    has_orders: bool = Field(description="Cancelled ones count too. Such a row cannot be deleted.")
    revenue: str = Field(description="Without tax. A line's is spread over its stocks by their rates.")
    forecast: float = Field(description="The units that will be booked when it closes, after cancellations.")
    attention: Literal["overbooked", "sells_out", "stays_empty"] | None = Field(description="Why it needs a look.")
    bid_price: str = Field(description="What its last unit is worth if kept, without tax.")
    expected_sales: float = Field(
        description="Units, from now on. Cancelled units are sold again, so it may exceed `left`."
    )
    sell_out_probability: float
    demand: float | None = Field(
        description="The units that would still be booked, and stay, at its list price if there were no limit."
    )
    usually_booked: float | None = Field(
        description="What a stock of its kind and weekday has booked by this lead time."
    )
    pace: float | None = Field(description="Its searches and bookings so far, over a usual stock's at the same prices.")
    held_out: bool = Field(description="Its date is in the holdout, and so is sold at list prices.")
    limit: str | None = Field(description="`max_price` if that makes it sell out early, `min_price` if it stays empty.")


class StockList(BaseModel):
    stock: list[StockOutlook] = Field(description="By closing time. Without a `from`, only those that are open.")
    next: str | None
    currency: str
    solved_at: dt.datetime | None


class BookingCurve(BaseModel):
    """Running totals of units, at each of some times before a stock closes."""

    id: str
    days_before: list[float]
    requested: list[float] = Field(description="By searches.")
    usually_requested: list[float]
    booked: list[float] = Field(description="By any channel, less what had been cancelled by then.")
    usually_booked: list[float] = Field(description="By stocks of its kind and weekday.")
