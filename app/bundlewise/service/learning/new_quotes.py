"""Finds the quotes that may be read next."""

import numpy as np

from bundlewise.service import outcomes
from bundlewise.service.learning.rules.page import Page
from bundlewise.service.learning.rules.readiness import STRETCH, UNEXPIRED_FOR_EACH_OPEN, readable, still_open
from bundlewise.service.learning.rules.readings import LEAD_IN
from bundlewise.service.learning.rules.silence import REPORTS_DUE
from bundlewise.service.learning.state import Learning
from bundlewise.store import chunks
from bundlewise.store.chunks import Chunk
from bundlewise.store.database import now
from bundlewise.store.quotes import Quote

QUOTES_A_CHUNK = 2000


def next_chunk(learning: Learning) -> tuple[Chunk, list[Quote]] | None:
    """The last chunk with more quotes in it, or a new one if that is full, and all of its quotes."""
    log, start = learning.log, learning.state.read_until
    if _is_held_back(learning):
        return None
    with learning.database.read() as connection:
        chunk = last = chunks.at(connection, learning.key, start)
    if chunk is None or chunk.quotes >= QUOTES_A_CHUNK:
        chunk = Chunk(start, start, LEAD_IN.dump_python(learning.progress.lead_in))
    if not (ready := _ready(learning, last, QUOTES_A_CHUNK - chunk.quotes)):
        return None
    return chunk._replace(stop=ready[-1].created_at + 1), log.between(chunk.start, start) + ready


def has_ready_quotes(learning: Learning) -> bool:
    """It writes nothing, so it needs no lease."""
    with learning.database.read() as connection:
        last = chunks.at(connection, learning.key, learning.state.read_until)
    return not _is_held_back(learning) and bool(_ready(learning, last, STRETCH))


def _ready(learning: Learning, last: Chunk | None, room: int) -> list[Quote]:
    """A whole stretch is looked at even if there is less room, since its first quotes may be open."""
    log, start, time = learning.log, learning.state.read_until, now()
    if not (quotes := next(log.pages(start, time, size=max(room, STRETCH)), [])):
        return []
    page, count = Page.of(quotes), len(quotes)
    if (is_open := still_open(page, time)).any():
        with learning.database.read() as connection:
            waiting = sum(count for _, _, count in chunks.waiting(connection, learning.key))
        could_matter = UNEXPIRED_FOR_EACH_OPEN * (waiting + int(is_open.sum()))
        unexpired = log.count(time - learning.stored.window, start, at_most=could_matter)
        latest = np.array(list(chunks.unpack(last.readings).values())[-STRETCH:] if last else [], int)
        count = readable(page, time, latest_waiting=latest == 0, waiting=waiting, unexpired=unexpired)
    return [quote for quote in quotes if count and quote.created_at <= quotes[count - 1].created_at]


def _is_held_back(learning: Learning) -> bool:
    """Silence teaches nothing before the first report, and under `ignore`, nor do purchases before a decline."""
    log, progress, start = learning.log, learning.progress, learning.state.read_until
    progress.held_back = None
    never_heard = progress.lead_in.silence.last_report_at is None
    if never_heard and not log.has_outcome(start, with_any=outcomes.REPORTED, without=outcomes.VOID):
        if log.count(start, now() - learning.stored.window, at_most=REPORTS_DUE) == REPORTS_DUE:
            progress.held_back = "feedback_silent"
        return True
    if learning.ignores_silence and not progress.heard_a_decline:
        not_a_decline = outcomes.LEAD_BOUGHT | outcomes.VOID
        progress.heard_a_decline = log.has_outcome(start, with_any=outcomes.LEAD_DECLINED, without=not_a_decline)
        progress.held_back = None if progress.heard_a_decline else "no_declines"
    return progress.held_back is not None
