"""A market's population: a CSV file of real customers' covariates and values."""

import csv
from pathlib import Path

import numpy as np

from bundlewise.pricing.data import Floats
from bundlewise.schemas.covariates import CovariateReader, Value
from bundlewise.schemas.offers import BUNDLE, Offer


def read_population(path: Path, offer: Offer) -> tuple[list[dict[str, Value]], Floats]:
    """Each row's covariates, and its values for each product and then the bundle, in major units."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    reader = CovariateReader(offer.covariates)
    names = [*(product.name for product in offer.products), BUNDLE]
    covariates = [reader.read({name: row[name] for name in offer.covariates})[0] for row in rows]
    return covariates, np.array([[float(row[f"{name}_value"]) for name in names] for row in rows])
