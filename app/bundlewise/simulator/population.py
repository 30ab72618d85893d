"""A market's population: a CSV file of real customers' covariates and values."""

from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from bundlewise.errors import InvalidError
from bundlewise.history.tabular.cells import Column, CovariateColumns, category_words
from bundlewise.history.tabular.numbers import NumberReader
from bundlewise.history.tabular.table import Options, Rows, Table
from bundlewise.pricing.data import Floats
from bundlewise.schemas.covariates import Value
from bundlewise.schemas.offers import BUNDLE, Offer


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
    table = Table(file, [*offer.covariates, *names], category_words(offer.covariates), Options())
    if missing := [name for name in [*offer.covariates, *names] if name not in table.columns]:
        raise InvalidError(f"Add the columns {', '.join(missing)}.")
    numbers = NumberReader(table, [*names, *(n for n, each in offer.covariates.items() if each.type == "number")])
    usual = (0.0, float(offer.highest_price))
    columns = [Column(table, name, partial(numbers.read, name, usual=usual, currency=offer.money)) for name in names]
    if not (listed := list(table.rows())):
        raise InvalidError("It has no rows. Add at least one customer.")
    rows, values = Rows.of(listed), []
    covariates = CovariateColumns(table, offer.covariates, numbers).read(rows)
    for column in columns:
        values.append(own := column.read(rows))
        if None in own:
            raise column.error(rows.lines[own.index(None)], "it is blank. Give a value, or remove the row")
    return covariates, np.array(values, dtype=float).T
