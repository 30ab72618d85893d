"""Folds old quotes into the prior of later fits, and lets the learner's reading start after them."""

from dataclasses import replace

import numpy as np

from bundlewise.learning.fitting import in_batches, quote_rows, resume
from bundlewise.learning.rules.repeats import SEARCH
from bundlewise.learning.state import Learning
from bundlewise.pricing import learners
from bundlewise.pricing.training import learn_safely
from bundlewise.store import chunks, models
from bundlewise.store.engine.database import Connection
from bundlewise.store.models import Checkpoint


def fold_in(learning: Learning, cutoff: int) -> None:
    """Afterwards nothing looks at the quotes before the cutoff, so they may be deleted at any pace."""
    kept = []
    # The adaptive learner's model is always kept, since it is the one that any later edit can use.
    for design in {learning.offer.design, replace(learning.offer.design, paper=None)}:
        learner, start = resume(learning, design) or (learners.untrained(design), 0)
        for batch, _ in in_batches(quote_rows(learning, start, cutoff)):
            learner = learn_safely(learner, batch)
        kept.append(Checkpoint(learner.name, max(cutoff, start), learners.save(learner)))
    with learning.saving() as connection:
        for checkpoint in kept:
            models.add_checkpoint(connection, learning.key, checkpoint)
        models.drop_checkpoints(connection, learning.key, after=learning.now(), before=cutoff)
        _hand_on_purchases(connection, learning, cutoff)
        chunks.delete(connection, learning.key, 0, cutoff)
        learning.state.read_until = max(learning.state.read_until, cutoff)


def _hand_on_purchases(connection: Connection, learning: Learning, cutoff: int) -> None:
    """The first chunk that is left keeps those which still make repeats of its searches."""
    first = chunks.at(connection, learning.key, cutoff)
    if first and first.start == cutoff:
        earlier = chunks.searches(connection, learning.key, cutoff - learning.offer.window, cutoff)
        searches = np.frombuffer(b"".join(earlier.values()), SEARCH)
        standing = searches[searches["bought"] & (searches["expires_at"] > cutoff)]
        chunks.put(connection, learning.key, first._replace(searches=standing.tobytes() + first.searches))
