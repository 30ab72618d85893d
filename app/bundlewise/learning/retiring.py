"""Keeps each model's best guess for as long as a quote that it priced, so that the quote can be explained.

That is a few kilobytes: it has no evidence, no draws, and only the id values of those quotes. Quoting does nothing for
it. The holder of the lease finds out from the log which models were used, once no process can be using them any more.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from itertools import groupby

from bundlewise.calendar.stock import with_date
from bundlewise.db.database import Connection, Database
from bundlewise.models import model_table, past_models
from bundlewise.models.catalog import published_learner
from bundlewise.models.past_models import Usage
from bundlewise.offers import changes
from bundlewise.offers.offer import Offer
from bundlewise.pricing import learners
from bundlewise.pricing.encoding import id_code
from bundlewise.quotes.log import QuoteLog
from bundlewise.times import END_OF_TIME, SECOND

# Processes take up a new model within a second. This leaves room for a slow one, and for clocks that differ.
GRACE = 30 * SECOND
# Models are retired several at a time, since that takes a look through the quotes.
MODELS_A_LOOK, QUOTES_A_STATEMENT = 8, 200_000


def retire_models(database: Database, offer: Offer, writing: Callable[[], AbstractContextManager[Connection]]) -> None:
    """Replaces the models that are out of use by their best guesses. `writing` gives a transaction under the lease."""
    with database.read() as connection:
        published_at = model_table.out_of_use(connection, offer.key, since=database.now() - GRACE)
    if len(published_at) < MODELS_A_LOOK:
        return
    log = QuoteLog(database, offer.key)
    for version, usages in groupby(_usages(log, published_at), key=lambda usage: usage.version):
        try:
            guesses = [(usage, _guess(log, offer, usage)) for usage in usages]
        except learners.DamagedModelError:  # its quotes are then explained by the nearest model
            guesses = []
        with writing() as connection:
            for usage, guess in guesses:
                past_models.add(connection, offer.key, usage, guess)
            model_table.delete(connection, offer.key, [version])
    with writing() as connection:
        model_table.delete(connection, offer.key, published_at.keys())


def _usages(log: QuoteLog, published_at: Mapping[int, int]) -> list[Usage]:
    """In order of version."""
    found, earliest, stop = dict[tuple[int, int], Usage](), min(published_at.values()) - GRACE, END_OF_TIME
    while stop > earliest:
        start = log.time_of_latest(QUOTES_A_STATEMENT, earliest, stop) or earliest
        with log.database.read() as connection:
            for usage in past_models.usages(connection, log.offer, published_at.keys(), start, stop):
                found[usage[:2]] = found.get(usage[:2], usage)._replace(first=usage.first)
        stop = start
    return sorted(found.values())


def _guess(log: QuoteLog, offer: Offer, usage: Usage) -> bytes:
    with log.database.read() as connection:
        then = changes.at_revision(connection, offer, usage.revision) or offer
        learner, _ = published_learner(connection, then, usage.version)
    return learners.save_guess(learner.policy, _ids(log, usage) if then.design.id_columns else ())


def _ids(log: QuoteLog, usage: Usage) -> Collection[float]:
    """The codes of the id values that its quotes had. An item of a public page is priced by its own closing date."""
    values = set[tuple[str, object]]()
    for batch in log.batches(usage.first, usage.last + 1):
        for quote in (each for each in batch if (each.model_version, each.revision) == usage[:2]):
            values.update(quote.covariates.items())
            for use in {use.date: use for use in quote.stock}.values():
                values.update(with_date({}, [use]).items())
    return [id_code(name, value) for name, value in values if isinstance(value, str)]
