"""What a quote draws on of the seller's stock."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bundlewise.offers.offer import CLOSING_DATE
from bundlewise.times import DAY


class Use(NamedTuple):
    """One line's claim on one stock."""

    line: int  # its place in `Terms.lines`
    id: str
    left: int
    closes_at: int
    units: int
    kind: str
    bid: int = 0  # what these units are worth if kept, without tax


def with_date(covariates: Mapping[str, Any], uses: Sequence[Use]) -> Mapping[str, Any]:
    """The covariates as the model takes them."""
    return {**covariates, CLOSING_DATE: str(min([use.closes_at for use in uses]) // DAY)} if uses else covariates
