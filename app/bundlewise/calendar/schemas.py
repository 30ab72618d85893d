"""Stock, as requests state it and as the service forecasts it."""

from datetime import datetime
from functools import lru_cache
from typing import Annotated, NotRequired

from pydantic import BaseModel, Field, PlainValidator, StringConstraints, WithJsonSchema, with_config
from typing_extensions import TypedDict

from bundlewise.errors import quoted
from bundlewise.times import OpenSpan, to_micros
from bundlewise.validation import NAME_PATTERN, Request, Whole

MOST_STOCKS_A_REQUEST, MOST_OPEN_STOCKS, MOST_UNITS = 2000, 20_000, 10**9
StockName = Annotated[str, StringConstraints(min_length=1, max_length=128, pattern=NAME_PATTERN)]


@lru_cache(maxsize=20_000)
def _micros(text: str) -> int:
    try:
        time = datetime.fromisoformat(text.upper())
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a time. Write it like 2027-03-13T18:00:00Z") from None
    if time.tzinfo is None:
        raise ValueError(f"{quoted(text)} has no offset. Write it like 2027-03-13T18:00:00Z, or with +01:00")
    if not 2000 <= time.year <= 2110:
        raise ValueError(f"{quoted(text)} is too far from today. Check its year")
    return to_micros(time)


def closing_time(value: object) -> int:
    return _micros(str(value)[:64] if isinstance(value, str | datetime) else repr(value)[:64] + "?")


@with_config(Request.model_config)
class Stock(TypedDict):
    """One pool of stock, such as a night or a flight leg, as your own system has it now."""

    left: Annotated[Whole, Field(le=MOST_UNITS, description="Units that can still be sold. Below 0 counts as 0.")]
    closes_at: Annotated[
        int,
        PlainValidator(closing_time),
        WithJsonSchema({"type": "string", "format": "date-time", "description": "When unsold units become worthless."}),
    ]
    units: NotRequired[
        Annotated[
            Whole | None, Field(ge=1, le=MOST_UNITS, description="What one purchase takes. By default, the quantity.")
        ]
    ]
    kind: NotRequired[Annotated[StockName | None, Field(description="Stocks of one kind are forecast alike.")]]


class StockSearch(OpenSpan):
    limit: Whole = Field(200, ge=1, le=1000)
    cursor: str | None = Field(
        None, pattern=r"^[0-9]{1,18}/", max_length=150, description="The `next` of the page before."
    )


class CurveRequest(Request):
    id: StockName


class StockOutlook(BaseModel):
    id: str
    kind: str
    left: int = Field(description="As its latest request before the solve said.")
    closes_at: datetime
    bid_price: str = Field(description="What its last unit is worth if kept, without tax.")
    expected_sales: float = Field(
        description="Units, from now on. Cancelled units are sold again, so it may exceed `left`."
    )
    sell_out_probability: float
    booked: float = Field(description="Units sold through Bundlewise, and not cancelled.")
    pace: float | None = Field(description="Its requests so far, over those of a usual stock of its kind and weekday.")
    price: str | None = Field(description="For one unit, if its latest request came again. Null if it is sold out.")
    held_out: bool = Field(description="Its date is in the holdout, and so is sold at list prices.")
    limit: str | None = Field(description="`max_price` if that makes it sell out early, `min_price` if it stays empty.")


class StockList(BaseModel):
    stock: list[StockOutlook] = Field(description="Those that are open, by closing time.")
    next: str | None
    currency: str
    solved_at: datetime | None


class BookingCurve(BaseModel):
    """Running totals of units, at each of some times before a stock closes."""

    id: str
    days_before: list[float]
    requested: list[float]
    usually_requested: list[float]
    booked: list[float]
