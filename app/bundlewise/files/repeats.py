"""Compares a file's rows with those that are stored, and holds it where the rule for rows could be misled."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bundlewise.calendar.nights import Nights
from bundlewise.db.database import Database
from bundlewise.files.findings import Findings
from bundlewise.offers.offer import Offer
from bundlewise.orders import order_table
from bundlewise.orders.imported import stock_taken
from bundlewise.pricing.data import Bools, Ints
from bundlewise.quotes import identities
from bundlewise.quotes.identities import MIXER, NONE, Keys, numbered
from bundlewise.quotes.imports import Import, joined
from bundlewise.quotes.quote import Quote
from bundlewise.times import DAY, local_date

MANY_ROWS, FEW_BOOKINGS, DOUBLINGS = 20, 3, 7


class Known(NamedTuple):
    """For each row of a file: whether one that counts has its identity, and whether that says the same."""

    identity: Bools
    content: Bools


def compare(own: Keys, earlier: Sequence[tuple[Import, Keys]], findings: Findings) -> Known:
    masks = identities.outranked([keys for _, keys in earlier])
    stored = joined(keys[~mask] for (_, keys), mask in zip(earlier, masks, strict=True))
    is_known = _among(own["identity"], stored["identity"])
    is_same = is_known & _among(own["content"], stored["content"])
    if same := int(is_same.sum()):
        findings.warn("rows_repeated", f"{same} rows are in an earlier import too, and count once.")
    if corrected := int((is_known & ~is_same).sum()):
        findings.warn("rows_replaced", f"{corrected} rows correct those of an earlier import, and replace them.")
    are_strangers = is_known & own["has_id"] & ~own["has_time"] & ~_among(_with_id(own), _with_id(stored))
    if are_strangers.sum() >= MANY_ROWS and 2 * are_strangers.sum() > is_known.sum():
        findings.hold(
            "ids_reused",
            "Most rows have the ids of earlier rows, but other prices or covariates, and would replace them. If "
            "this file numbers its rows afresh, add their times, or leave the ids out with `columns`.",
        )
    for each, theirs in earlier:
        ours_alone = own[~own["has_id"] & ~is_known]
        theirs_alone = theirs[~theirs["has_id"] & ~_among(theirs["identity"], own["identity"])]
        # Rows that have only a date are alike by chance, if both files have others on those dates.
        by_date = own[is_known & ~own["has_id"] & ~own["has_time"]]
        others = min(np.isin(keys["day"], by_date["day"]).sum() for keys in (ours_alone, theirs_alone))
        if others >= MANY_ROWS or share_in_common(ours_alone["likeness"], theirs_alone["likeness"]) > 0.5:
            findings.hold(
                "overlap",
                f"The file seems to repeat the import {each.name or each.import_id}, but their rows cannot be "
                "matched. If it does, delete that import first. Otherwise give the rows ids.",
            )
    return Known(is_known, is_same)


def hold_repeated_ids(hashes: Ints, findings: Findings) -> None:
    """From a hash of the id and the time of each row that has an id."""
    if 3 * (len(hashes) - len(np.unique(hashes))) >= len(hashes) > 0:
        findings.hold(
            "repeated_ids",
            "Many rows share an id and a time, and each would count. Remove the copies. If they are the items of one "
            "page, give each page one row, with its items in the column items.",
        )


def hold_known_bookings(
    database: Database, offer: Offer, nights: Nights, bookings: Iterable[tuple[str, Quote]], findings: Findings
) -> None:
    """Bookings that have come under other ids would take their rooms twice."""
    with database.read() as connection:
        if not order_table.page(connection, offer.key, None, 1, newest=True):
            return
    ours = {
        order_id: (local_date(row.created_at, offer.zone), hash(frozenset(stock_taken(row, nights))))
        for order_id, row in bookings
    }
    days, theirs = [day for day, _ in ours.values()] or [0], Counter[tuple[int, int]]()
    with database.read() as connection:
        for key, time, stock in order_table.first_stock(
            connection, offer.key, (min(days) - 1) * DAY, (max(days) + 2) * DAY
        ):
            if not ours.pop(key, None):
                theirs[local_date(time, offer.zone), hash(frozenset(stock))] += 1
    own = Counter(ours.values())
    shared_days, matched = {day for day, _ in own} & {day for day, _ in theirs}, (own & theirs).total()
    could_match = min(sum(count for (day, _), count in each.items() if day in shared_days) for each in (own, theirs))
    if 2 * matched > could_match and matched >= min(FEW_BOOKINGS, len(days)):
        findings.hold(
            "overlap",
            f"{matched} of its bookings match other orders in the day of booking, the kind and the dates, but have "
            "other ids, so they would count twice. Give them the ids of those orders, or leave them out.",
        )


def share_in_common(ours: Ints, theirs: Ints) -> float:
    """The share of the shorter file that the other has too, from the hashes of their rows.

    A row, or a run of rows, counts if each file has it exactly once. Chance alone gives a share of at most 1/e, however
    few kinds of row there are. Single rows show a file that was sorted anew, and long runs one with few kinds.
    """
    if len(ours) == len(theirs) > 1 and (np.sort(ours) == np.sort(theirs)).all():
        return 1.0
    share = 0.0
    for step in (2**each for each in range(DOUBLINGS)):
        if (shorter := min(len(ours), len(theirs))) < max(MANY_ROWS, step):
            break
        share = max(share, len(np.intersect1d(_singles(ours), _singles(theirs), assume_unique=True)) / shorter)
        ours, theirs = ((each[:-step] ^ each[:-step] >> 29) * MIXER + each[step:] for each in (ours, theirs))
    return share


def _singles(hashes: Ints) -> Ints:
    values, counts = np.unique(hashes, return_counts=True)
    return np.asarray(values[counts == 1])


def _among(hashes: Ints, others: Ints) -> Bools:
    """Each of the others answers for one."""
    return np.asarray(np.isin(numbered(hashes), numbered(others)) & (hashes != NONE))


def _with_id(keys: Keys) -> Ints:
    return np.asarray(keys["identity"] ^ keys["likeness"])
