"""What the model believes, in a seller's terms. These are estimates, so amounts are plain numbers."""

from pydantic import BaseModel, Field


class Band(BaseModel):
    """A best guess at each point of a curve, within a 95% interval."""

    estimate: list[float]
    low: list[float]
    high: list[float]


class Curve(BaseModel):
    product: str
    prices: list[float]
    list_price: float
    purchase_probability: Band
    profit: Band = Field(description="From each customer who is offered it, with a lead's add-ons or a tier's rivals.")


class Amount(BaseModel):
    estimate: float
    low: float
    high: float


class Effect(BaseModel):
    covariate: str
    change: str = Field(description="What is compared with what.")
    willingness_to_pay: dict[str, Amount] = Field(description="How much more each product is then worth.")
    intent: Amount = Field(description="How much likelier a visitor then is to be a shopper. 0.1 is 10% likelier.")


class NumberCurve(BaseModel):
    """The same as an effect, for values across a number's range, each against the customers as they are."""

    covariate: str
    values: list[float]
    willingness_to_pay: dict[str, Band]
    intent: Band


class Insights(BaseModel):
    """Means over the recent customers, at the usual list prices."""

    offer: str
    currency: str
    model_version: int
    curves: list[Curve]
    effects: list[Effect] = Field(description="Of an id, only the recent values that differ most are listed.")
    number_curves: list[NumberCurve]
    mostly_bundled: list[str] = Field(
        description="Ancillaries so often bundled that their worth is hard to tell from the focal product's."
    )
    shoppers: Amount = Field(description="The share of visitors who would buy at some price.")
    attention: Amount | None = Field(
        description="How much the add-ons' prices weigh in the decision on the lead, from 0 (not at all) to 1 (fully)."
    )
