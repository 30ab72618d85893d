"""Deletes old quotes, and keeps all that they taught: the model and the demand for stock. Orders stay."""

from dataclasses import replace

import numpy as np

from bundlewise.calendar import stock_table
from bundlewise.db.arrays import unpack_visits
from bundlewise.db.database import Connection, Database
from bundlewise.learning.fitting import in_batches, quote_rows, resume
from bundlewise.learning.lease import Lease
from bundlewise.learning.reading import split
from bundlewise.learning.rules.repeats import SEARCH
from bundlewise.learning.state import Learning
from bundlewise.learning.steps import catch_up
from bundlewise.learning.stock import LOOK_BACK, add_past_visits, delete_past_visits
from bundlewise.models import model_table, past_models
from bundlewise.models.model_table import Checkpoint
from bundlewise.names import OfferKey
from bundlewise.orders import order_table
from bundlewise.pricing import learners
from bundlewise.pricing.training import learn_safely
from bundlewise.quotes import chunks, quote_table
from bundlewise.rates import rate_table


def purge(database: Database, offer: OfferKey, before: int) -> None:
    """A quote is kept for its feedback window at least. A purge that is interrupted is finished by the next."""
    if not (lease := Lease.take(database, offer)):
        return
    with lease:
        learning = Learning(database, offer, lease)
        cutoff = min(before, learning.began_at - learning.offer.window)
        catch_up(learning)
        with database.read() as connection:
            chunk = chunks.at(connection, offer, cutoff)
        if chunk and chunk.start < cutoff < chunk.stop:
            split(learning, chunk, cutoff)
            catch_up(learning)
        _fold_in(learning, cutoff)
        while _delete_oldest(learning, cutoff) < cutoff:
            pass
        with learning.saving() as connection:
            order_table.forget_customers(connection, offer, before=cutoff)
            stock_table.delete_unused(connection, offer, closed_before=cutoff)
            rate_table.delete_before(connection, offer, min(cutoff, learning.now() - LOOK_BACK))
        while _delete_past_models(learning, cutoff):
            pass


def _fold_in(learning: Learning, cutoff: int) -> None:
    """Makes the quotes before the cutoff the prior of later fits."""
    kept = []
    # The adaptive learner's model is always kept, since it is the one that any later edit can use.
    for design in {learning.offer.design, replace(learning.offer.design, paper=None)}:
        learner, start = resume(learning, design) or (learners.untrained(design), 0)
        for batch, _ in in_batches(quote_rows(learning, start, cutoff)):
            learner = learn_safely(learner, batch)
        kept.append(Checkpoint(learner.name, max(cutoff, start), learners.save(learner)))
    with learning.saving() as connection:
        for checkpoint in kept:
            model_table.add_checkpoint(connection, learning.key, checkpoint)
        model_table.drop_checkpoints(connection, learning.key, after=learning.now(), before=cutoff)
        _hand_on_purchases(connection, learning, cutoff)
        delete_past_visits(connection, learning.key, learning.now() - LOOK_BACK)


def _delete_oldest(learning: Learning, cutoff: int) -> int:
    """Deletes the first chunk with its quotes, or else a batch of quotes that were never read. Says up to when."""
    with learning.saving() as connection:
        log, state = replace(learning.log, transaction=connection), learning.state
        first = next(iter(chunks.starts(connection, learning.key, 0, cutoff)), None)
        chunk = None if first is None else chunks.at(connection, learning.key, first)
        if chunk and chunk.stop > cutoff:  # it was read up to there only just now, and is left for the next purge
            return cutoff
        stop = chunk.stop if chunk else log.end_of_batch(0, cutoff)
        state.quotes_read += quote_table.delete_before(connection, learning.key, stop) - (chunk.quotes if chunk else 0)
        state.read_until = max(state.read_until, stop)
        chunks.delete(connection, learning.key, 0, stop)
        if chunk and chunk.visits:
            add_past_visits(connection, learning.key, stop, unpack_visits(chunk.visits).anonymous())
    return stop


def _delete_past_models(learning: Learning, cutoff: int) -> int:
    with learning.saving() as connection:
        return past_models.delete_some(connection, learning.key, before=cutoff)


def _hand_on_purchases(connection: Connection, learning: Learning, cutoff: int) -> None:
    """The first chunk that is left keeps those which still make repeats of its searches."""
    first = chunks.at(connection, learning.key, cutoff)
    if first and first.start == cutoff:
        earlier = chunks.searches(connection, learning.key, cutoff - learning.offer.window, cutoff)
        searches = np.frombuffer(b"".join(earlier.values()), SEARCH)
        standing = searches[searches["bought"] & (searches["expires_at"] > cutoff)]
        chunks.put(connection, learning.key, first._replace(searches=standing.tobytes() + first.searches))
