"""Forgets a customer. Their quotes and orders keep their ids and amounts, so totals stand and refunds still work."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from pydantic import BaseModel, Field

from bundlewise.calendar.holdout import Unit
from bundlewise.learning.state import Learning
from bundlewise.learning.steps import catch_up_if_able
from bundlewise.models import model_table, past_models
from bundlewise.offers import offer_table
from bundlewise.orders import order_table
from bundlewise.pricing import learners
from bundlewise.pricing.encoding import id_code
from bundlewise.quotes import imports, quote_table
from bundlewise.quotes.log import QuoteLog
from bundlewise.quotes.schemas import Customer
from bundlewise.reports.lift import cluster_of_customer
from bundlewise.reports.lookup import QUOTES_A_SEARCH
from bundlewise.times import END_OF_TIME
from bundlewise.validation import Request

QUOTES_A_TRANSACTION = 200


class Erasure(Request):
    customer: Customer


class Erased(BaseModel):
    erased: int = Field(description="Their quotes, and their orders without a quote, across all the tenant's offers.")


def quote_ids_of(log: QuoteLog, customer: int) -> list[str]:
    """Customers have no index, so the log is looked through in stretches."""
    stop, found = END_OF_TIME, list[str]()
    while stop:
        start = log.time_of_latest(QUOTES_A_SEARCH, 0, stop) or 0
        found += log.ids_of(customer, start, stop)
        stop = start
    return found


def erase(learning: Learning, customer: int, quote_ids: list[str]) -> None:
    """The ids are those of all the tenant's offers, since an export of one may have been imported into another.

    Changing the quotes has their chunks read again, which clears the searches and the arrays that were made of them.
    """
    learning = catch_up_if_able(learning)  # so that repeated searches are known while they still can be
    batches = [quote_ids[n : n + QUOTES_A_TRANSACTION] for n in range(0, len(quote_ids), QUOTES_A_TRANSACTION)]
    _forget_ids(learning, (each for some in batches for each in _covariates(learning, some)), batches)
    _erase_imported_rows(learning, set(quote_ids))
    # A quote keeps its customer's place in the sums behind the lift.
    held_out_by = str(Unit("customer", (cluster_of_customer(customer),)))
    for some in batches:
        with learning.saving() as connection:
            if (earliest := quote_table.erase(connection, learning.key, some, held_out_by)) is not None:
                learning.history_changed(connection, earliest)
    with learning.saving() as connection:
        order_table.forget_customer(connection, learning.key, customer)
    if customer in learning.shared_customers:
        learning.shared_customers.remove(customer)
        with learning.saving() as connection:
            offer_table.change(connection, learning.key, shared_customers=sorted(learning.shared_customers))
    catch_up_if_able(learning)


def _covariates(learning: Learning, quote_ids: list[str]) -> Iterable[Mapping[str, Any]]:
    with learning.database.read() as connection:
        stored = quote_table.covariates(connection, learning.key, quote_ids)
    for text in stored:
        with suppress(ValueError):  # a damaged quote has to be erased too
            yield json.loads(text)


def _forget_ids(learning: Learning, covariates: Iterable[Mapping[str, Any]], batches: Iterable[list[str]] = ()) -> None:
    """The models that are kept lose the ids that only this customer had. So do the past ones of their quotes."""
    ids = Counter(id_code(name, value) for each in covariates for name, value in each.items() if type(value) is str)
    if ids:
        without_ids = partial(learners.without_ids, erased=ids)
        with learning.saving() as connection:
            model_table.rewrite_all(connection, learning.key, without_ids)
            for used in {each for some in batches for each in quote_table.models_used(connection, learning.key, some)}:
                past_models.rewrite(connection, learning.key, *used, without_ids)


def _erase_imported_rows(learning: Learning, quote_ids: set[str]) -> None:
    database, offer = learning.database, learning.offer
    with database.read() as connection:
        finished = imports.finished(connection, offer.key)
    for place in (place for each in finished for place in imports.places(database, offer.key, each.import_id)):
        rows = imports.rows_at(database, offer, place)
        if not (theirs := [row.covariates for row in rows if row.quote_id in quote_ids and row.covariates]):
            continue
        _forget_ids(learning, theirs)
        rows = [row._replace(covariates={}) if row.quote_id in quote_ids else row for row in rows]
        with learning.saving() as connection:
            imports.rewrite_chunk(connection, offer, place, rows)
            learning.history_changed(connection, -1)
