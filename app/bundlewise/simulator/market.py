"""A market file: an offer, the truth about its customers, and the habits of its storefront."""

import json
from collections.abc import Mapping
from functools import partial
from importlib import resources
from pathlib import Path
from typing import IO, Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from bundlewise.errors import BundlewiseError, InvalidError, NotFoundError, quoted, suggestion
from bundlewise.files.tabular.cells import Column, CovariateColumns, category_words
from bundlewise.files.tabular.header import Options, Wanted
from bundlewise.files.tabular.numbers import NumberReader
from bundlewise.files.tabular.workbook import open_table
from bundlewise.offers.covariates import CategoryCovariate, Covariate, NumberCovariate, Value
from bundlewise.offers.definition import BUNDLE, Offer
from bundlewise.pricing.data import Floats
from bundlewise.quotes.schemas import MOST_PAGE_ITEMS
from bundlewise.validation import Request, parse

BUILT_IN = resources.files(__package__) / "markets"
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0)]

Columns = Mapping[str, NDArray[Any]]
# An id's frequency is its rank to this power: a few are common, and most are rare.
_POPULARITY = -0.8


class Draw(Request):
    uniform: tuple[float, float] | None = None
    bernoulli: Share | None = None
    choice: dict[str, Annotated[float, Field(ge=0)]] | None = None
    exponential: Annotated[float, Field(gt=0)] | None = None
    ids: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    whole: bool = False

    @model_validator(mode="after")
    def _is_one_law(self) -> Self:
        if sum(law is not None for law in (self.uniform, self.bernoulli, self.choice, self.exponential, self.ids)) != 1:
            raise ValueError("give exactly one of uniform, bernoulli, choice, exponential and ids")
        if self.choice is not None and not sum(self.choice.values()):
            raise ValueError("choice needs a value with a share above 0")
        return self


class Formula(Request):
    """Computes a number from a customer's covariates."""

    intercept: float = 0
    effects: dict[str, float] = Field({})
    curves: dict[str, Annotated[list[tuple[float, float]], Field(min_length=2)]] = Field({})
    spreads: dict[str, Annotated[float, Field(ge=0)]] = Field({})


class Valuation(Formula):
    noise: Literal["normal", "logistic", "lognormal", "uniform"]
    scale: float = Field(gt=0)
    includes: str | None = None  # an earlier member of its group, to whose worth this valuation adds


class Page(Request):
    """Each visitor is shown these items, and buys the one that leaves them the most, if any."""

    items: int = Field(ge=1, le=MOST_PAGE_ITEMS)
    spread: float = Field(0.25, ge=0, le=1)  # the deviation of the logarithms of their list prices
    quality: float = 0.5  # the share of a higher list price that an item is worth more
    taste: float = Field(gt=0)  # the scale of each visitor's Gumbel liking for each item


class Move(Request):
    """Adds to the centres from customer `after` on: at once, or evenly over the next `over` customers."""

    after: Count
    over: Count = 0
    add: dict[str, float]


class Outage(Request):
    after: Count
    customers: Count


class Habits(Request):
    """How the storefront reports. Delays and the window are counted in customers."""

    reports: Literal["everything", "purchases"] = "everything"
    window: Annotated[int, Field(ge=100)] | None = None
    purchase_delay: Count = 0
    decline_delay: Count = 0
    cancellation_delay: Count = 0
    repeated: Share = 0
    lost: Share = 0
    outage: Outage | None = None
    searches_again: Share = 0


class Market(Request):
    name: str = "market"
    about: str = ""
    offer: Offer
    customers: dict[str, Draw] = Field({})
    valuations: dict[str, Valuation] = Field({})
    shoppers: Formula | None = None
    attention: Share = 0
    bundle_premium: float = 0
    shifts: list[Move] = Field([])
    population: Path | None = None
    items: list[Annotated[float, Field(gt=0)]] = Field([1.0], min_length=1)
    page: Page | None = None
    quantities: dict[str, str] = Field({})
    pinned: list[str] = Field([])
    cancellations: Share = 0
    storefront: Habits = Habits()

    @field_validator("offer", mode="before")
    @classmethod
    def _never_sells_out(cls, offer: object) -> object:
        """Seasons have stock, and markets have none."""
        return {"sells_out": False} | offer if isinstance(offer, dict) else offer

    @model_validator(mode="after")
    def _fits_its_offer(self) -> Self:
        products = [product.name for product in self.offer.products]
        for move in self.shifts:
            _check_names("shifts", list(move.add), products)
        _check_names("pinned", self.pinned, products)
        if self.offer.packages or any(each.levy for each in self.offer.products):
            raise ValueError("offer: a market's customers know no packages or levies. Remove them")
        if self.population is not None:
            if self.page or self.quantities or self.offer.groups:
                raise ValueError("population: bids say nothing of pages, quantities or groups. Use valuations instead")
            if self.customers or self.valuations or self.shoppers or self.attention:
                raise ValueError(
                    "population stands in place of customers, valuations, shoppers and attention. Remove them"
                )
            return self
        _check_names("customers", list(self.customers), list(self.offer.covariates), needs_all=True)
        _check_names("valuations", list(self.valuations), products, needs_all=True)
        if self.attention and len(products) != 2 and not self.offer.groups:
            raise ValueError("attention: it is simulated for one ancillary, or with a group. Remove it")
        for name, covariate in self.offer.covariates.items():
            if (covariate.type == "category") != (self.customers[name].choice is not None):
                raise ValueError(f"customers.{name}: a category, and only a category, is drawn by choice")
            if (covariate.type == "id") != (self.customers[name].ids is not None):
                raise ValueError(f"customers.{name}: an id, and only an id, is drawn by ids")
        for name, valuation in self.valuations.items():
            self._check_formula(f"valuations.{name}", valuation)
            earlier = [each for group in self.offer.groups if name in group for each in group[: group.index(name)]]
            if valuation.includes not in (None, *earlier):
                raise ValueError(f"valuations.{name}.includes: name an ancillary that comes earlier in its group")
        _check_names("quantities", list(self.quantities), products)
        numbers = [name for name, covariate in self.offer.covariates.items() if covariate.type == "number"]
        for name, term in self.quantities.items():
            _check_names(f"quantities.{name}", term.split("*"), numbers)
        if self.shoppers:
            self._check_formula("shoppers", self.shoppers)
        return self

    def _check_formula(self, place: str, formula: Formula) -> None:
        def of_type(*types: str) -> list[str]:
            return [name for name, covariate in self.offer.covariates.items() if covariate.type in types]

        factors = of_type("number", "boolean")
        for name, covariate in self.offer.covariates.items():
            if isinstance(covariate, CategoryCovariate):
                factors += [f"{name}={value}" for value in (*(self.customers[name].choice or ()), *covariate.values)]
        for term in formula.effects:
            _check_names(f"{place}.effects", [term] if term in factors else term.split("*"), factors)
        _check_names(f"{place}.curves", list(formula.curves), of_type("number"))
        _check_names(f"{place}.spreads", list(formula.spreads), of_type("id"))


def _check_names(place: str, given: list[str], known: list[str], *, needs_all: bool = False) -> None:
    for name in given:
        if name not in known:
            raise ValueError(f"{place}: the offer has no {quoted(name)}. {suggestion(name, known)}")
    for name in known if needs_all else ():
        if name not in given:
            raise ValueError(f"{place}: add an entry for {name!r}")


def _decoded(content: bytes) -> str:
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        # A market's names only have to agree with one another, so any code page will do.
        return content.decode("cp1252")


def built_in_markets() -> list[str]:
    return sorted(file.name.removesuffix(".json") for file in BUILT_IN.iterdir())


def load_market(name_or_path: str | Path) -> Market:
    """A built-in market by its name, or a market file by its path."""
    path = Path(name_or_path)
    if str(name_or_path) in built_in_markets():
        content = (BUILT_IN / f"{name_or_path}.json").read_bytes()
    elif path.is_file():
        content = path.read_bytes()
    else:
        hint = suggestion(str(name_or_path), built_in_markets())
        raise NotFoundError(f"{name_or_path} is neither a file nor a built-in market. {hint}")
    try:
        market = parse(Market, json.loads(_decoded(content)))
    except ValueError as error:
        raise InvalidError(f"{path} is not JSON: {error}.") from None
    except BundlewiseError as error:
        raise InvalidError(f"{path}: {error.detail}") from None
    population = market.population and path.parent / market.population
    return market.model_copy(update={"name": path.stem, "population": population})


def draw_column(draw: Draw, covariate: Covariate, count: int, random: np.random.Generator) -> NDArray[Any]:
    """An id is drawn as its rank, from 0."""
    if draw.choice is not None:
        shares = np.array(list(draw.choice.values()))
        return random.choice(list(draw.choice), count, p=shares / shares.sum())
    if draw.ids is not None:
        shares = np.arange(1, draw.ids + 1) ** _POPULARITY
        return random.choice(draw.ids, count, p=shares / shares.sum())
    if draw.uniform is not None:
        column = random.uniform(min(draw.uniform), max(draw.uniform) + draw.whole, count)
    elif draw.exponential is not None:
        highest = covariate.max if isinstance(covariate, NumberCovariate) else np.inf
        column = np.minimum(random.exponential(draw.exponential, count) + draw.whole / 2, highest)
    else:
        column = (random.random(count) < (draw.bernoulli or 0)).astype(float)
    return (np.floor(column) if draw.whole else column).astype(bool if covariate.type == "boolean" else float)


def evaluate(formula: Formula, columns: Columns, count: int, number: int) -> Floats:
    """The effects of ids belong to the market, so they depend on the formula's `number` and not on a run's seed."""
    total = np.full(count, formula.intercept, dtype=float)
    for term, effect in formula.effects.items():
        total += effect * _term(term, columns)
    for name, points in formula.curves.items():
        xs, ys = np.transpose(sorted(points))
        total += np.interp(columns[name], xs, ys)
    for index, (name, spread) in enumerate(formula.spreads.items()):
        total += np.random.default_rng([number, index]).normal(0, spread, columns[name].max() + 1)[columns[name]]
    return total


def _term(term: str, columns: Columns) -> NDArray[Any]:
    if term in columns:
        return columns[term]
    name, _, value = term.partition("=")
    if name in columns and ("*" not in value or value in columns[name]):
        return np.asarray(columns[name] == value)
    return np.asarray(np.prod([_term(factor, columns) for factor in term.split("*")], axis=0))


def read_population(path: Path, offer: Offer) -> tuple[list[dict[str, Value]], Floats]:
    """Each row's covariates, and its values for each product and then the bundle, in major units."""
    try:
        with path.open("rb") as file:
            return _read(file, offer)
    except OSError as error:
        raise InvalidError(f"population: {path} cannot be read ({error.strerror}). Check its path.") from None
    except InvalidError as error:
        raise InvalidError(f"{path}: {error.detail}") from None


def _read(file: IO[bytes], offer: Offer) -> tuple[list[dict[str, Value]], Floats]:
    names = [f"{product.name}_value" for product in offer.products]
    names.append(f"{BUNDLE}_value" if offer.ancillaries else names[0])
    with open_table(file, Wanted([*offer.covariates, *names], category_words(offer.covariates)), Options()) as table:
        if missing := [name for name in [*offer.covariates, *names] if name not in table.columns]:
            raise InvalidError(f"Add the columns {', '.join(missing)}.")
        numbers = NumberReader(table, [*names, *(n for n, each in offer.covariates.items() if each.type == "number")])
        usual = (0.0, float(offer.highest_price))
        columns = [
            Column(table, name, partial(numbers.read, name, usual=usual, currency=offer.money)) for name in names
        ]
        reader, covariates, values = CovariateColumns(table, offer.covariates, numbers), [], []
        for rows in table.chunks():
            covariates += reader.read(rows)
            values.append(own := np.array([column.read(rows) for column in columns], float))
            for column, row in np.argwhere(np.isnan(own)):
                columns[column].report(rows.lines[row], "it is blank. Give a value, or remove the row")
    table.findings.raise_errors()
    if not covariates:
        raise InvalidError("It has no rows. Add at least one customer.")
    return covariates, np.hstack(values).T
