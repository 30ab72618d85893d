"""Takes the quotes of a span out of learning and reports, with all that was concluded from them."""

from dataclasses import replace

from bundlewise.learning.state import Learning
from bundlewise.pricing.shifts import REST_AFTER_SHIFT, ShiftTest
from bundlewise.store import offers, quotes


def void(learning: Learning, start: int, stop: int) -> None:
    reached = start
    while reached < stop:  # in batches, so that other writers get their turn
        first, reached = reached, learning.log.end_of_batch(reached, stop)
        with learning.saving() as connection:
            quotes.void(connection, learning.key, first, reached)
    withdraw_conclusions(learning, start, stop)


def withdraw_conclusions(learning: Learning, start: int, stop: int) -> None:
    """Withdraws the shifts in demand that were found in the span, and a later switch to bundling."""
    training, switched_at, read_until = (
        learning.progress.training,
        learning.offer.switched_at,
        learning.state.read_until,
    )
    if not learning.log.count(start, min(stop, read_until), at_most=1):
        return
    kept = tuple(shift for shift in training.shifts if shift.noticed < start or shift.began >= stop)
    withdrawn = [shift.began for shift in training.shifts if shift not in kept]
    rested = ShiftTest(max(training.shift_test.rest, REST_AFTER_SHIFT))
    learning.progress.training = replace(training, shifts=kept, shift_test=rested)
    is_behind_switch = switched_at and learning.log.count(start, min(switched_at, read_until), at_most=1)
    with learning.saving() as connection:
        learning.history_changed(connection, min([start, *withdrawn]))
        learning.state.unlearned = True  # so that the full fit does not wait
        if is_behind_switch:
            offers.change(connection, learning.key, switched_at=None)
