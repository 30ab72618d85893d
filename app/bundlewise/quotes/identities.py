"""The one rule for imported rows: each has one identity, and of those that share it, the newest import's counts.

- A booking with an id is known by that id, and any other row with an id by the id and its minute.
- A row without an id is known by its minute and by what was offered to whom. With only a date, its answers count too.
- A row with neither an id nor a date cannot be told from another customer's, and always counts.

Rows that are alike within one file are numbered, so that they all count.
"""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import orjson
from numpy.typing import NDArray

from bundlewise.names import BLANKS, comparable
from bundlewise.pricing.data import Bools, Ints
from bundlewise.pricing.stock.traffic import rank_within
from bundlewise.quotes import outcomes
from bundlewise.quotes.quote import BOOKINGS_ONLY, LEFT_OUT, NO_TIME, Quote
from bundlewise.times import DAY, SECOND, end_of_date, local_date

NONE, MINUTE = 0, 60 * SECOND
# The database stores these: a change needs a migration that clears them.
KEY = np.dtype(
    [
        ("identity", "<i8"),
        ("content", "<i8"),
        ("likeness", "<i8"),  # what two rows have in common that are probably one, whatever their identities
        ("day", "<i8"),
        ("has_id", "?"),
        ("has_time", "?"),  # of day
    ]
)
Keys = NDArray[Any]
MIXER = 0x5851F42D4C957F2D


def keys_of(rows: Sequence[Quote], zone: ZoneInfo) -> Keys:
    return np.array([_key(row, zone) for row in rows], KEY)


def numbered(hashes: Ints) -> Ints:
    """One import's, with those that recur made distinct."""
    return np.where(hashes == NONE, NONE, hashes + rank_within(hashes) * MIXER)


def outranked(imports: Sequence[Keys]) -> list[Bools]:
    """For each import, oldest first, the rows that a newer one has too."""
    identities = np.concatenate([np.zeros(0, int), *(numbered(keys["identity"]) for keys in imports)])
    is_outranked = (rank_within(identities[::-1])[::-1] > 0) & (identities != NONE)
    return np.split(is_outranked, np.cumsum(list(map(len, imports)), dtype=int))[:-1]


def _key(row: Quote, zone: ZoneInfo) -> tuple[int, int, int, int, bool, bool]:
    decision, outcome, time, labels = row.decision, row.outcome, row.created_at, row.labels or {}
    covariates = {name: comparable(value) if type(value) is str else value for name, value in row.covariates.items()}
    stock = sorted({(use.id, use.units) for use in row.stock})
    offered = _hash(covariates, list(decision.alternatives.values()), decision.add_ons, stock)
    answers, minute = row.answers(row.reading), time // MINUTE
    listed = [(a.name, a.quantity, a.list_price if a.is_stated else a.reference) for a in row.terms.lines]
    is_cancelled = row.reading & outcomes.CANCELLED
    money = outcome.units or None, (outcome.cancelled_at or 0) // MINUTE, is_cancelled or outcome.refunded
    more = [labels.get(name) for name in (LEFT_OUT, "orders", "commission", "order_channel")]
    name = comparable(row.quote_id or (f"order {labels['order_id']}" if "order_id" in labels else ""))
    has_id, has_time = name not in BLANKS, _has_a_time_of_day(time, zone)
    content = _hash(name, minute, offered, answers, listed, money, more)
    if has_id:
        identity, likeness = _hash(name, None if row.left_out == BOOKINGS_ONLY else minute), offered
    elif has_time:
        identity, likeness = _hash(minute, offered), _hash(minute, answers)
    else:
        likeness = _hash(minute, decision.prices, answers)
        identity = NONE if time == NO_TIME else _hash(minute, offered, answers)
    return identity, content, likeness, time // DAY, has_id, has_time


def _hash(*values: object) -> int:
    text = orjson.dumps(values, option=orjson.OPT_SORT_KEYS)
    return int.from_bytes(blake2b(text, digest_size=8).digest(), signed=True)


def _has_a_time_of_day(time: int, zone: ZoneInfo) -> bool:
    """A date alone is read as midnight in the offer's zone. Earlier versions read it as midnight in UTC."""
    if time == NO_TIME or time % DAY == 0:
        return False
    return bool(time % (15 * MINUTE)) or time != end_of_date(local_date(time, zone) - 1, zone)
