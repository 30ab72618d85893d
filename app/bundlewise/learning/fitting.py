"""Fits an offer's model to the quotes that count."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from bundlewise.domain.observations import observations
from bundlewise.learning import rows
from bundlewise.learning.reading import CHUNKS_A_STEP
from bundlewise.learning.rules.readiness import UNEXPIRED_FOR_EACH_OPEN
from bundlewise.learning.state import Learning
from bundlewise.logs import log
from bundlewise.pricing import learners
from bundlewise.pricing.data import Observations
from bundlewise.pricing.learner import Design, FitError, Learner
from bundlewise.pricing.training import learn_safely, marking_shifts, update
from bundlewise.schemas.base import SECOND
from bundlewise.store import chunks, imports, models
from bundlewise.store.models import Checkpoint

# A full fit holds about this many numbers at a time, and leaves a checkpoint after each such batch.
CELLS_A_BATCH = 4_000_000
# Late feedback calls for a full fit. Those take at most a tenth of a processor, and wait at most half an hour.
# Time spent waiting for the database is not counted, or each delay would hold up learning ten times as long.
REST_FOR_EACH_SECOND = 10
LONGEST_REST_SECONDS = 1800
REST_AFTER_FAILURE_SECONDS = 30


def fit(learning: Learning, fresh: Observations, *, in_full: bool, has_more: bool) -> Learner:
    """Learns the fresh rows, and fits in full if that is asked for or falls due. If it fails, the old model stays."""
    progress = learning.progress
    if progress.fit_failure and not in_full:
        return learning.learner
    try:
        learner, due = _update(learning, fresh)
        if learner is None or in_full or (due and not has_more):
            return _fit_in_full(learning)
        learning.state.stale |= due  # within a backlog it can wait its turn, as for late news
        return learner
    except FitError as error:
        log.error("fit_failed", cause=str(error), **learning.key._asdict())
        progress.fit_failure, progress.next_full_fit_at = (
            str(error),
            learning.now() + REST_AFTER_FAILURE_SECONDS * SECOND,
        )
        learning.state.stale = True
        learning.state.fit_failures += 1
        return learning.learner


def resume(learning: Learning, design: Design, *, from_a_fit: bool = False) -> tuple[Learner, int] | None:
    """The model of a fit's last checkpoint, or else of the purged quotes, and the time up to which it reaches."""
    kind = models.OF_A_FIT if from_a_fit else learners.untrained(design).name
    with learning.database.read() as connection:
        checkpoint = models.last_checkpoint(connection, learning.key, kind)
    return (learners.restore(design, checkpoint.arrays), checkpoint.until) if checkpoint else None


def replay(
    learning: Learning, imported: Iterable[Observations], *, doubted: bool, since: int = 0
) -> Iterator[tuple[Learner, int | None]]:
    """Fits to what is left of purged quotes, then to the imports, then to the quotes from `since` on.

    It yields the model after each stage, and after a full batch of quotes also the time up to which it reaches.
    """
    design = learning.offer.design
    learner, start = resume(learning, design) or (learners.untrained(design), 0)
    purged_rows = learner.rows
    for batch, _ in in_batches(imported):
        learner = learn_safely(learner, batch)
    # Doubt would also blur what was learned from purged quotes, so it is left out once those outweigh the imports.
    learner = learner.doubted() if doubted and learner.rows > 2 * purged_rows else learner
    return _with_quotes(learning, learner, max(start, since))


def _with_quotes(learning: Learning, learner: Learner, start: int) -> Iterator[tuple[Learner, int | None]]:
    yield learner, None
    for batch, is_full in in_batches(quote_rows(learning, start, learning.state.read_until)):
        learner = learn_safely(learner, batch)
        yield learner, int(batch.time[-1]) + 1 if is_full else None


def quote_rows(learning: Learning, start: int, stop: int) -> Iterator[Observations]:
    """The quotes of a span that count, with the shifts in demand marked."""
    for some, _ in rows.between(learning, start, stop):
        if len(some):
            yield marking_shifts(some, learning.progress.training.shifts, start)
            start = int(some.time[-1]) + 1


def in_batches(parts: Iterable[Observations]) -> Iterator[tuple[Observations, bool]]:
    """Joins parts into batches. The flag says that a batch is full."""
    held, cells = [], 0
    for part in parts:
        held.append(part)
        cells += part.x.size + 4 * part.prices.size
        if cells >= CELLS_A_BATCH:
            batch, held, cells = Observations.joined(held), [], 0
            yield batch, True
    if held:
        yield Observations.joined(held), False


def _update(learning: Learning, fresh: Observations) -> tuple[Learner | None, bool]:
    """The model, or None if only a full fit can give one; and whether the rows have grown enough for a full fit."""
    progress, shifts = learning.progress, learning.progress.training.shifts
    settled = _newly_settled(learning)
    if not len(fresh) and not len(settled):
        return learning.learner, False
    try:
        learner, progress.training, due = update(learning.learner, progress.training, fresh, settled)
    except FitError:
        return None, True
    if progress.training.shifts != shifts:
        log.info("demand_shifted", **learning.key._asdict())
        with learning.saving() as connection:
            learning.history_changed(connection, progress.training.shifts[-1].began)
        return None, True
    return learner, due


def _newly_settled(learning: Learning) -> Observations:
    """The next rows for the test for shifts, which takes each once and in order."""
    progress, settled = learning.progress, [observations(learning.offer, [])]
    progress.tested_until = min(progress.tested_until, learning.now())  # the clock may have gone back
    parts = rows.between(learning, progress.tested_until, _settled_until(learning))
    for some, reached in islice(parts, 2 * CHUNKS_A_STEP):
        settled.append(some)
        progress.tested_until = reached
    return Observations.joined(settled)


def _settled_until(learning: Learning) -> int:
    """The time from which what counts is still likely to change."""
    progress, read_until = learning.progress, learning.state.read_until
    with learning.database.read() as connection:
        reopened = chunks.due(connection, learning.key, chunks.AT_ONCE)
        waiting = chunks.waiting(connection, learning.key)
    limits = [
        learning.now(),
        (progress.rule_state.silence.last_report_at or 0) + 1,  # a silence may turn out to be an outage
        read_until - min(progress.repeat_delay, learning.offer.window),  # a decline may be replaced by a search
        *(start for start, stop in reopened if stop > progress.tested_until),
    ]
    # Quotes that were passed over are mostly declines. They are waited for, unless they are too few to matter.
    enough = UNEXPIRED_FOR_EACH_OPEN * sum(count for _, _, count in waiting)
    if waiting and learning.log.count(waiting[0][0], read_until, at_most=enough) < enough:
        limits.append(waiting[0][0])
    return min(limits)


def _fit_in_full(learning: Learning) -> Learner:
    """Replays the offer's whole history, or else goes on from the last checkpoint."""
    started, offer, progress = time.thread_time(), learning.offer, learning.progress
    checkpoint = resume(learning, offer.design, from_a_fit=True)
    if checkpoint and not checkpoint[0].outdated:
        stages = _with_quotes(learning, *checkpoint)
    else:
        doubted = imports.any_doubted(learning.database, offer.key)
        stages = replay(learning, imports.arrays(learning.database, offer), doubted=doubted)
    for learner, reached in stages:
        if reached:
            with learning.saving() as connection:
                models.add_checkpoint(
                    connection, offer.key, Checkpoint(models.OF_A_FIT, reached, learners.save(learner))
                )
    rest = min(REST_FOR_EACH_SECOND * (time.thread_time() - started), LONGEST_REST_SECONDS)
    progress.training = replace(progress.training, rows_at_full_fit=learner.rows)
    progress.next_full_fit_at, progress.fit_failure, learning.state.stale = (
        learning.now() + round(rest * SECOND),
        None,
        False,
    )
    return learner
