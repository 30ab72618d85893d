"""What the model believes, in a seller's terms. These are estimates, so amounts are plain numbers."""

from pydantic import BaseModel, Field


class Band(BaseModel):
    """A best guess at each price, within a 95% interval."""

    estimate: list[float]
    low: list[float]
    high: list[float]


class Curve(BaseModel):
    product: str
    prices: list[float]
    list_price: float
    purchase_probability: Band
    profit: Band = Field(description="From each customer who is offered it. A lead's includes its add-ons.")


class Amount(BaseModel):
    estimate: float
    low: float
    high: float


class Effect(BaseModel):
    covariate: str
    change: str = Field(description="What is compared with what.")
    willingness_to_pay: dict[str, Amount] = Field(description="How much more each product is then worth.")


class Insights(BaseModel):
    """For the average of the recent customers, at the usual list prices."""

    offer: str
    currency: str
    model_version: int
    curves: list[Curve]
    effects: list[Effect]
