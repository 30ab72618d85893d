"""Fits an offer's model to the quotes that count. Each chunk keeps those as arrays, so fits need not decode the log."""

import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice

from bundlewise.db.arrays import pack_arrays, unpack_arrays, unpack_visits
from bundlewise.learning.bookings import Lessons
from bundlewise.learning.knowledge import Knowledge, take_in
from bundlewise.learning.rules.columns import UNEXPIRED_FOR_EACH_OPEN
from bundlewise.learning.state import CHUNKS_A_STEP, Learning
from bundlewise.logs import log
from bundlewise.models import model_table
from bundlewise.models.model_table import Checkpoint
from bundlewise.pricing import learners
from bundlewise.pricing.data import Observations
from bundlewise.pricing.learner import Design, FitError, Learner
from bundlewise.pricing.stock.visits import Visits
from bundlewise.pricing.training import Training, learn_safely, marking_shifts
from bundlewise.quotes import chunks, imports, outcomes
from bundlewise.quotes.chunks import Chunk
from bundlewise.quotes.observations import observations, visits_of
from bundlewise.quotes.quote import Quote
from bundlewise.times import SECOND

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
        known, replay_all = Knowledge(learning.learner, progress.training), partial(_fit_in_full, learning)
        known = take_in(known, fresh, _newly_settled(learning), replay_all, in_full=in_full, may_wait=has_more)
        progress.training = known.training
        learning.state.stale |= known.is_due_a_full_fit  # within a backlog it can wait its turn, as for late news
        return known.learner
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
    kind = model_table.OF_A_FIT if from_a_fit else learners.untrained(design).name
    with learning.database.read() as connection:
        checkpoint = model_table.last_checkpoint(connection, learning.key, kind)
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
    for some, _ in rows_between(learning, start, stop):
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


def _newly_settled(learning: Learning) -> Observations:
    """The next rows for the test for shifts, which takes each once and in order."""
    progress, settled = learning.progress, [observations(learning.offer, [])]
    progress.tested_until = min(progress.tested_until, learning.now())  # the clock may have gone back
    parts = rows_between(learning, progress.tested_until, _settled_until(learning))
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


def _fit_in_full(learning: Learning, training: Training) -> Learner:
    """Replays the offer's whole history, or else goes on from the last checkpoint. Orders without a quote come last."""
    started, offer, progress = time.thread_time(), learning.offer, learning.progress
    has_shifted, progress.training = training.shifts != progress.training.shifts, training
    if has_shifted:
        log.info("demand_shifted", **learning.key._asdict())
        with learning.saving() as connection:
            learning.history_changed(connection, training.shifts[-1].began)
    checkpoint = resume(learning, offer.design, from_a_fit=True)
    if checkpoint and not checkpoint[0].outdated:
        stages = _with_quotes(learning, *checkpoint)
    else:
        doubted = imports.any_doubted(learning.database, offer.key)
        stages = replay(
            learning,
            imports.arrays(learning.database, offer, imports.standing(learning.database, offer)),
            doubted=doubted,
        )
    for learner, reached in stages:
        if reached:
            with learning.saving() as connection:
                model_table.add_checkpoint(
                    connection, offer.key, Checkpoint(model_table.OF_A_FIT, reached, learners.save(learner))
                )
    learner = with_lessons(learning, learner)
    rest = min(REST_FOR_EACH_SECOND * (time.thread_time() - started), LONGEST_REST_SECONDS)
    progress.next_full_fit_at, progress.fit_failure, learning.state.stale = (
        learning.now() + round(rest * SECOND),
        None,
        False,
    )
    return learner


def with_lessons(learning: Learning, learner: Learner) -> Learner:
    with learning.database.read() as connection:
        lessons = model_table.lesson(connection, learning.key, "prices")
    return Lessons.of(lessons).taught_to(learner, learning.offer) if lessons else learner


def encode_chunk(learning: Learning, chunk: Chunk, quotes: Sequence[Quote]) -> tuple[Chunk, Observations]:
    """The chunk with its rows and its visits stored in it, and those rows."""
    rows = observations(learning.offer, [quote for quote in quotes if outcomes.counts(quote.reading)])
    visits = visits_of(learning.offer, quotes)
    return chunk._replace(
        rows=pack_arrays(rows), visits=pack_arrays(visits) if visits else None, rows_layout=learning.offer.array_layout
    ), rows


def rows_between(learning: Learning, start: int, stop: int) -> Iterator[tuple[Observations, int]]:
    """Yields a chunk's rows at a time, with the time up to which it reaches. After an edit they are encoded anew."""
    with learning.database.read() as connection:
        starts = chunks.starts(connection, learning.key, start, stop) if start < stop else []
    for each in starts:
        with learning.database.read() as connection:
            reached, packed, layout = chunks.rows(connection, learning.key, each)
        rows = unpack_arrays(packed) if layout == learning.offer.array_layout else _encode_anew(learning, each)[1]
        first, after = rows.time.searchsorted([start, stop])
        yield rows[first:after], min(reached, stop)


def visits_since(learning: Learning, since: int) -> Iterator[Visits]:
    """Yields a chunk's visits at a time, newest first."""
    with learning.database.read() as connection:
        starts = chunks.starts(connection, learning.key, since, learning.state.read_until)
    for each in reversed(starts):
        with learning.database.read() as connection:
            _, packed, layout = chunks.visits(connection, learning.key, each)
        if packed and layout != learning.offer.array_layout:
            packed = _encode_anew(learning, each)[0].visits
        if packed:
            yield unpack_visits(packed)


def _encode_anew(learning: Learning, start: int) -> tuple[Chunk, Observations]:
    with learning.database.read() as connection:
        chunk = chunks.at(connection, learning.key, start)
    assert chunk is not None
    chunk, rows = encode_chunk(learning, chunk, learning.log.between(start, chunk.stop))
    if learning.lease:  # a dry run has none
        with learning.saving() as connection:
            chunks.put(connection, learning.key, chunk)
    return chunk, rows
