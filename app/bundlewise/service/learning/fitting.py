"""Fits an offer's model to the quotes that count, and publishes it."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from bundlewise.logs import log
from bundlewise.pricing import learners
from bundlewise.pricing.data import REFERENCE, Customers, Observations
from bundlewise.pricing.learner import Design, FitError, Learner
from bundlewise.pricing.training import RECENT_CUSTOMERS, learn_safely, marking_shifts, should_switch, update
from bundlewise.schemas.base import SECOND
from bundlewise.service import outcomes
from bundlewise.service.learning.desk import Desk
from bundlewise.service.records import Record, imported_records, observations, recent_records
from bundlewise.store import models, offers
from bundlewise.store.database import now
from bundlewise.store.log import END_OF_TIME
from bundlewise.store.models import Checkpoint, Model

# A full fit holds about this many numbers at a time, and leaves a checkpoint after each such batch.
CELLS_A_BATCH = 4_000_000
# Late feedback calls for a full fit. Those take at most a tenth of a processor, and wait at most half an hour.
# Time spent waiting for the database is not counted, or each delay would hold up learning ten times as long.
REST_FOR_EACH_SECOND = 10
LONGEST_REST_SECONDS = 1800
REST_AFTER_FAILURE_SECONDS = 30


def fit(desk: Desk, fresh: list[Observations], *, at_once: bool) -> None:
    """Learns the fresh rows, and fits in full when that is due. A model that fails is never published."""
    progress, started = desk.progress, time.perf_counter()
    edited = desk.was_edited
    if edited:
        with desk.saving() as connection:
            desk.history_changed(connection, -1)
            desk.change(data_revision=desk.stored.data_revision)
    rested = at_once or _has_rested(desk)
    in_full = edited or (desk.needs_full_fit and rested)
    learner = desk.learner
    try:
        if any(fresh) and (rested or not progress.fit_failure):
            learner, due = _learn_fresh(desk, Observations.joined(fresh))
            in_full |= due
        if in_full:
            learner = _fit_in_full(desk)
        switches = learner is not desk.learner and _switches(desk, learner)
    except FitError as error:
        log.error("fit_failed", cause=str(error), **desk.key._asdict())
        progress.fit_failure, progress.full_fit_at, desk.needs_full_fit = str(error), now(), True
        desk.change(fit_failures=desk.state.fit_failures + 1)
        learner, switches = desk.learner, False
    if learner is not desk.learner:
        _publish(desk, learner, switches=switches, seconds=time.perf_counter() - started)
    elif desk.state.stale != desk.needs_full_fit or desk.state.alerts != desk.alerts():
        with desk.saving():
            desk.change(stale=desk.needs_full_fit)


def full_fit_is_due(desk: Desk) -> bool:
    return desk.was_edited or (desk.needs_full_fit and _has_rested(desk))


def resume(desk: Desk, design: Design, *, from_a_fit: bool = False) -> tuple[Learner, int] | None:
    """The model of a fit's last checkpoint, or else of the purged quotes, and the time up to which it reaches."""
    kind = models.OF_A_FIT if from_a_fit else learners.untrained(design).name
    with desk.database.read() as connection:
        checkpoint = models.last_checkpoint(connection, desk.key, kind)
    return (learners.restore(design, checkpoint.arrays), checkpoint.until) if checkpoint else None


def quote_rows(desk: Desk, start: int, stop: int = END_OF_TIME) -> Iterator[Observations]:
    """The read quotes of a span that count, with the shifts in demand marked."""
    for page in desk.log.pages(read=True, start=start, stop=stop):
        if records := [Record.of(quote) for quote in page if outcomes.counts(quote.reading)]:
            rows = observations(desk.blueprint, records)
            yield marking_shifts(rows, desk.progress.training.shifts, start)
            start = int(rows.time[-1]) + 1


def in_batches(pages: Iterable[Observations]) -> Iterator[tuple[Observations, bool]]:
    """Joins pages into batches. The flag says that a batch is full."""
    held, cells = [], 0
    for page in pages:
        held.append(page)
        cells += page.x.size + 4 * page.prices.size
        if cells >= CELLS_A_BATCH:
            batch, held, cells = Observations.joined(held), [], 0
            yield batch, True
    if held:
        yield Observations.joined(held), False


def _has_rested(desk: Desk) -> bool:
    progress = desk.progress
    rest = min(REST_FOR_EACH_SECOND * progress.full_fit_seconds, LONGEST_REST_SECONDS)
    return now() >= progress.full_fit_at + (REST_AFTER_FAILURE_SECONDS if progress.fit_failure else rest) * SECOND


def _learn_fresh(desk: Desk, rows: Observations) -> tuple[Learner, bool]:
    before = desk.progress.training
    try:
        learner, desk.progress.training, due = update(desk.learner, before, rows)
    except FitError:
        return desk.learner, True
    if desk.progress.training.shifts != before.shifts:
        log.info("demand_shifted", **desk.key._asdict())
        with desk.saving() as connection:
            desk.history_changed(connection, desk.progress.training.shifts[-1].began)
    return learner, due


def _fit_in_full(desk: Desk) -> Learner:
    """Replays what is left of purged quotes, then the imports, then the quotes, from the last checkpoint on."""
    started = time.thread_time()
    design = desk.blueprint.design
    checkpoint = resume(desk, design, from_a_fit=True)
    if checkpoint and checkpoint[0].outdated:
        checkpoint = None
    learner, start = checkpoint or resume(desk, design) or (learners.untrained(design), 0)
    imports_done = checkpoint is not None

    def pages() -> Iterator[Observations]:
        nonlocal imports_done
        if not imports_done:
            yield from (observations(desk.blueprint, some) for some in imported_records(desk.log))
        imports_done = True
        yield from quote_rows(desk, start)

    for batch, is_full in in_batches(pages()):
        learner = learn_safely(learner, batch)
        if is_full and imports_done:
            with desk.saving() as connection:
                reached = Checkpoint(models.OF_A_FIT, int(batch.time[-1]) + 1, learners.save(learner))
                models.add_checkpoint(connection, desk.key, reached)
    progress = desk.progress
    progress.training = replace(progress.training, rows_at_full_fit=learner.rows)
    progress.full_fit_at, progress.full_fit_seconds = now(), time.thread_time() - started
    progress.fit_failure, desk.needs_full_fit = None, False
    return learner


def _switches(desk: Desk, learner: Learner) -> bool:
    offer = desk.offer
    if offer.mechanism != "one_switch" or desk.stored.switched_at is not None or not offer.ancillaries:
        return False
    return should_switch(learner, _recent_customers(desk))


def _recent_customers(desk: Desk) -> Customers:
    """Each has the offer's usual terms, scaled to the item that was asked for."""
    rows = observations(desk.blueprint, recent_records(desk.log, RECENT_CUSTOMERS))
    usual = desk.blueprint.usual_shelf.array
    terms = np.tile(usual, (len(rows), 1, 1))
    terms[..., :4] = np.round(usual[:, :4] * (rows.reference / usual[:, REFERENCE])[..., None])
    return Customers(rows.x, terms)


def _publish(desk: Desk, learner: Learner, *, switches: bool, seconds: float) -> None:
    model = Model(desk.state.model_version + 1, learners.save(learner))
    if desk.progress.bounds.pressed():
        desk.progress.bounds.weigh(desk.blueprint.names, learner, _recent_customers(desk))
    with desk.saving() as connection:
        models.publish(connection, desk.key, model)
        if switches:
            offers.switch(connection, desk.key, desk.stored.revision, now())
        desk.change(
            stale=desk.needs_full_fit,
            model_version=model.version,
            fitted_at=now(),
            learned=learner.rows,
            fit_seconds=desk.state.fit_seconds + seconds,
        )
    desk.learner = learner
    log.debug("model_published", version=model.version, rows=learner.rows, **desk.key._asdict())
