"""A booking page that takes its prices from Bundlewise. README.md beside it says how to run it."""

import json
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Annotated

from fastapi import Cookie, FastAPI, HTTPException, Response
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, Field

from bundlewise.client import AsyncClient, ListPrices, NotFoundError, Quote, UnavailableError

HERE = Path(__file__).parent
OFFER = "example-flights"

# The key stays on this server. A shopper's browser never talks to Bundlewise.
pricing = AsyncClient(fallback={OFFER: ListPrices("EUR", {"fare": "150.00", "bag": "30.00"})})
# A real shop keeps the quote with the visitor's basket. It never takes a price from the browser.
baskets: dict[str, Quote] = {}


@asynccontextmanager
async def lifespan(_: FastAPI) -> AsyncIterator[None]:
    async with pricing:
        with suppress(UnavailableError):
            if OFFER not in {offer["name"] for offer in await pricing.list_offers()}:
                await pricing.put_offer(OFFER, json.loads((HERE / "offer.json").read_text()))
        yield


app = FastAPI(lifespan=lifespan, openapi_url=None)


class Trip(BaseModel):
    nights: int = Field(ge=0, le=14)
    business: bool


class Decision(BaseModel):
    books: bool
    add_ons: list[str] = Field(default_factory=list)


@app.post("/search")
async def search(trip: Trip, response: Response, visitor: Annotated[str | None, Cookie()] = None) -> Quote:
    visitor = visitor or secrets.token_hex(8)
    response.set_cookie("visitor", visitor, httponly=True, samesite="strict")
    baskets[visitor] = await pricing.quote(OFFER, trip.model_dump(), customer=visitor)
    return baskets[visitor]


@app.post("/decide")
async def decide(decision: Decision, response: Response, visitor: Annotated[str, Cookie()] = "") -> dict[str, str]:
    if not (quote := baskets.pop(visitor, None)):
        raise HTTPException(404, "This search has ended. Search again.")
    outcomes = {quote.lead: decision.books}
    outcomes |= {name: decision.books and name in decision.add_ons for name in quote.add_ons}
    with suppress(NotFoundError):  # the offer has been deleted since, which must not stop a booking
        await pricing.feedback(quote, outcomes)
    response.delete_cookie("visitor")  # so that one person can play many customers
    total = sum(quote.prices[key] for key, bought in outcomes.items() if bought)
    return {"quote_id": quote.quote_id, "total": str(total), "currency": quote.currency}


app.mount("/", StaticFiles(directory=HERE / "static", html=True))
