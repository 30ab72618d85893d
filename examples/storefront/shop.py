"""A booking flow that takes its prices from Bundlewise. README.md beside it says how to run it."""

import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from bookings import DEFINITION, LIST_FARES, PACKAGES, PRODUCTS, Basket, Choice, RefusedError, Trip
from fastapi import Cookie, Depends, FastAPI, Request, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from bundlewise.client import AsyncClient, ListPrices, NotFoundError, Quote, UnavailableError

OFFER = "example-air"
LISTED = {each["name"]: each["list_price"] for each in (*PRODUCTS, *DEFINITION["packages"])}
LIST_PRICES = ListPrices(DEFINITION["currency"], LISTED, PACKAGES)

# The key stays on this server. A shopper's browser never talks to Bundlewise.
pricing = AsyncClient(fallback={OFFER: LIST_PRICES})
baskets: dict[str, Basket] = {}  # a real shop keeps them in its database


@asynccontextmanager
async def lifespan(_: FastAPI) -> AsyncIterator[None]:
    async with pricing:
        yield


app = FastAPI(lifespan=lifespan, openapi_url=None)


@app.exception_handler(RefusedError)
async def refuse(_: Request, error: RefusedError) -> Response:
    return JSONResponse({"message": str(error)}, 409)


async def find_basket(basket_id: str) -> Basket:
    if basket_id not in baskets:
        raise RefusedError("We have no record of that. Please search again.")
    return baskets[basket_id]


Kept = Annotated[Basket, Depends(find_basket)]


def as_item(trip: Trip, flight: str) -> dict[str, Any]:
    """Full flights are sent too, since they show the demand that was turned away."""
    seats = {"left": trip.seats_left(flight), "closes_at": trip.departure(flight)}
    return {"list_price": LIST_FARES[flight], "stock": {f"{flight}/{trip.day}": seats}}


async def quote_for(trip: Trip, visitor: str) -> Quote:
    """The whole page is one quote. Amounts go in for one passenger, and come back for the party."""
    ask = partial(
        pricing.quote,
        OFFER,
        {"days_ahead": trip.days_ahead(), "passengers": trip.passengers, "business": trip.business},
        customer=visitor,
        items={flight: as_item(trip, flight) for flight in trip.flights()},
        products={product["name"]: {"quantity": trip.passengers} for product in PRODUCTS},
    )
    try:
        return await ask()
    except NotFoundError:  # the first search creates the offer, which a real shop does once, beforehand
        with suppress(UnavailableError):
            await pricing.put_offer(OFFER, DEFINITION)
        return await ask()


async def report_order(basket: Basket) -> None:
    """Sends the booking as it stands. With no lines it is a cancellation, and sending it twice is harmless."""
    if booking := basket.booking:
        lines = {} if booking.cancelled else {key: {"paid": paid} for key, paid in booking.lines.items()}
        with suppress(NotFoundError):  # the offer has been deleted since, which must not stop a booking
            await pricing.order(basket.quote, booking.version, lines, item=booking.flight)


@app.post("/search")
async def search(trip: Trip, response: Response, visitor: Annotated[str, Cookie(max_length=64)] = "") -> Basket:
    visitor = visitor or secrets.token_hex(8)
    response.set_cookie("visitor", visitor, httponly=True, samesite="strict")
    basket = Basket(trip=trip, flights=trip.flights(), quote=await quote_for(trip, visitor))
    if not basket.quote.prices:  # such a quote needs no feedback
        raise RefusedError("No flight that day has enough seats left. Try another day.")
    baskets[basket.id] = basket
    return basket


@app.get("/baskets/{basket_id}")
async def show(basket: Kept) -> Basket:
    return basket


@app.post("/baskets/{basket_id}/pay")
async def pay(basket: Kept, choice: Choice, response: Response) -> Basket:
    basket.book(choice)
    await report_order(basket)
    response.delete_cookie("visitor")  # only so that one person can play many customers
    return basket


@app.post("/baskets/{basket_id}/leave", status_code=204)
async def leave(basket: Kept) -> None:
    """A purchase outranks a decline, so a shopper who comes back in time may still pay."""
    if not basket.booking:
        with suppress(NotFoundError):
            await pricing.feedback(basket.quote, {basket.quote.lead: False})


@app.post("/baskets/{basket_id}/cancel")
async def cancel(basket: Kept) -> Basket:
    basket.cancel()
    await report_order(basket)
    return basket


app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
