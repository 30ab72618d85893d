"""Quotes and previews, as they cross the wire."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SkipValidation,
    StringConstraints,
    with_config,
)
from typing_extensions import TypedDict

from bundlewise.calendar.schemas import Stock, StockName
from bundlewise.deciding.situation import Source
from bundlewise.money import Money
from bundlewise.offers.definition import MOST_ANCILLARIES, MOST_PACKAGES, Discount, Levy, TaxRate
from bundlewise.validation import NAME_PATTERN, FieldError, Id, OrItsDigits, Request, Whole

MOST_BATCH_ITEMS = 1000
MOST_PAGE_ITEMS = 200
_PRODUCTS = 1 + MOST_ANCILLARIES + MOST_PACKAGES
Strategy = Literal["unbundled", "bundled", "mixed"]

MOST_QUANTITY = 1000
ItemId = Annotated[str, StringConstraints(min_length=1, max_length=128, pattern=NAME_PATTERN)]


def example(**fields: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [fields]})


Customer = Annotated[str, Field(min_length=1, max_length=1000, coerce_numbers_to_str=True), OrItsDigits]
ItemPrices = Annotated[dict[str, str] | None, Field(description="Only for a page: each item's lead price.")]
Bought = Annotated[str | None, Field(description="Only for a page: the item that was bought.")]
Refunded = Annotated[str | bool | None, Field(description="Only after a refund: its amount, or true if cancelled.")]


# A page has hundreds of amounts, and dictionaries are checked in half the time of models.
@with_config(Request.model_config)
class Item(TypedDict, total=False):
    """One of a page's items. Amounts are for a quantity of one."""

    list_price: Annotated[Money | None, Field(description="Your own price for it. Never send a price that we quoted.")]
    min_price: Money | None
    max_price: Money | None
    cost: Money | None
    price: Annotated[Money | None, Field(description="Pins a price that another system sets.")]
    stock: Annotated[dict[StockName, Stock] | None, Field(description="What it draws on, by the id of each stock.")]


class Override(Item, total=False):
    """Changes a product for one quote. Amounts are for a quantity of one."""

    available: Annotated[bool, Field(description="The default is `true`.")]
    quantity: Annotated[
        Whole | None, Field(ge=1, le=MOST_QUANTITY, description="How many are offered. Prices are totals.")
    ]
    discount: Discount | None
    tax_rate: TaxRate | None
    levy: Levy | None


class QuoteRequest(Request):
    model_config = example(
        offer="flights", customer="visitor-81f3", covariates={"days_ahead": 21, "business": False, "channel": "app"}
    )

    offer: str | None = Field(None, description="May be left out when the tenant has one.")
    quote_id: Id | None = Field(None, description="Makes retries safe. Unique in the tenant.")
    customer: Customer | None = Field(None, description="Stored as a keyed hash.")
    covariates: dict[str, Any] | None = None
    products: dict[str, Override] | None = Field(None, max_length=_PRODUCTS)
    items: dict[ItemId, Item] | None = Field(
        None, min_length=1, max_length=MOST_PAGE_ITEMS, description="A page, from which at most one is bought."
    )
    after: Id | None = Field(
        None, description="The id of a booking's quote. It prices the add-ons that its order lacks."
    )


class PreviewRequest(QuoteRequest):
    prices: dict[str, Money] | None = Field(None, max_length=_PRODUCTS, description="Evaluate these totals instead.")
    bundled: list[str] | None = Field(None, max_length=MOST_ANCILLARIES)


class Plan(BaseModel):
    strategy: Strategy
    prices: dict[str, str] = Field(
        description="The lead's price, the add-ons' and then the packages'. Each is a total."
    )
    items: ItemPrices = None
    bundled: list[str]
    add_ons: list[str] = Field(description="In the order to show them.")
    packages: dict[str, list[str]] | None = Field(
        None, description="Only if the offer has any: the parts of each that is shown."
    )
    sold_out: list[str] | None = Field(None, description="Only with stock: the items and products that lack it.")
    before_discount: dict[str, str] | None = Field(None, description="Only during a sale: `prices` without it.")
    items_before_discount: dict[str, str] | None = Field(None, description="The same for `items`.")


class Prices(Plan):
    offer: str
    currency: str
    source: Source
    model_version: int
    expires_at: datetime
    holds_until: datetime | None = Field(None, description="Only with `price_hold`: when the period ends.")
    warnings: list[str]


class Quote(Prices):
    model_config = example(
        quote_id="01k9x4c7",
        offer="flights",
        currency="EUR",
        strategy="unbundled",
        prices={"fare": "141.20", "bag": "28.40"},
        bundled=[],
        add_ons=["bag"],
        source="learner",
        model_version=12,
        expires_at="2027-01-04T10:30:00Z",
        warnings=[],
    )

    quote_id: str


class Bounds(BaseModel):
    min_price: str
    max_price: str


class Cause(BaseModel):
    cause: str = Field(
        description="list_price comes first. The others are pinned, demand, covariates.NAME, add_ons, commission, "
        "stock, limits, manager, test, discount, erased and other."
    )
    amount: str


Explained = Annotated[
    dict[str, list[Cause]], Field(description="For each key of `prices` and of `items`, amounts that add up to it.")
]


class Explanation(BaseModel):
    quote_id: str
    currency: str
    source: Source
    explanation: Explained


class Forecast(Plan):
    purchase_probability: dict[str, float] = Field(description="An add-on's is given that the lead was bought.")
    expected_profit: str


class Variation(BaseModel):
    """What real quotes for this request get. Unless all get list prices, the other fields leave out those that do."""

    list_price_share: float = Field(description="The holdout's share, or 1 if this request is sure to get list prices.")
    bundle_share: float
    same_plan_share: float = Field(description="The share with the same bundle as this plan, or like it with none.")
    prices: dict[str, Bounds] = Field(
        description="The lowest and highest among those with the same bundle as this plan. Empty if there are none. "
        "If all real quotes get list prices, it has those."
    )
    items: dict[str, Bounds] | None = Field(None, description="Only for a page: the same for each item.")


class Preview(Forecast):
    offer: str
    currency: str
    source: Source
    model_version: int
    alternatives: list[Forecast] = Field(description="The other plans that the mechanism allows, best first.")
    at_list_prices: Forecast
    real_quotes: Variation
    bid_prices: dict[str, str] | None = Field(None, description="Only with stock: what each one's last unit is worth.")
    item_probability: dict[str, float] | None = Field(None, description="Only for a page: each item's share of buyers.")
    explanation: Explained
    holds_until: datetime | None = Field(None, description="Only with `price_hold`: when the period ends.")
    warnings: list[str]


class Problem(BaseModel):
    """RFC 9457."""

    model_config = example(
        type="about:blank",
        title="Unprocessable Entity",
        status=422,
        code="unknown_field",
        detail="covariate: there is no such field. Did you mean 'covariates'?",
    )

    type: str
    title: str
    status: int
    code: str
    detail: str
    errors: list[FieldError] = []


class Failure(BaseModel):
    error: Problem


# A batch's items are validated one by one, so that a bad one does not affect the others.
class QuoteBatch(Request):
    quotes: list[Annotated[QuoteRequest, SkipValidation]] = Field(max_length=MOST_BATCH_ITEMS)


class QuoteResults(BaseModel):
    results: list[Quote | Failure]


class PriceResults(BaseModel):
    results: list[Prices | Failure]
