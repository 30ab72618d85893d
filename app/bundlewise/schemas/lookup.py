"""What people who run an offer look up."""

from typing import Annotated

from pydantic import BaseModel, Field

from bundlewise.schemas.base import Request, Whole
from bundlewise.schemas.learning import OpenSpan
from bundlewise.schemas.quotes import Customer, Preview, StoredQuote


class Key(BaseModel):
    key_id: str
    role: str
    name: str | None = Field(description="Null unless the operator has named it.")
    tenant: str = Field(description="The name of the tenant that it belongs to.")


class QuoteSearch(OpenSpan):
    customer: Customer | None = None
    limit: Whole = Field(50, ge=1, le=1000)
    cursor: Annotated[str, Field(pattern=r"^[0-9]{1,18}/[A-Za-z0-9._:-]{0,128}$")] | None = Field(
        None, description="The `next` of the page before."
    )


class FoundQuotes(BaseModel):
    quotes: list[StoredQuote] = Field(description="Newest first.")
    next: str | None = Field(description="Null on the last page. In a long log, an earlier one may be short or empty.")


class Erasure(Request):
    customer: Customer


class Erased(BaseModel):
    erased: int = Field(description="The number of quotes, across all the tenant's offers.")


class EditEffect(BaseModel):
    warnings: list[str]
    before: Preview | None = Field(description="Null for a new offer.")
    after: Preview
