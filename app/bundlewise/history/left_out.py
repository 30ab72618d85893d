"""Rows that teach nothing about prices, and are kept for their money or for the demand that they show."""

from bundlewise.domain.outcomes import REPEAT, Reason

BOOKINGS_ONLY, REMOVED_ANCILLARY = "bookings_only", "removed_ancillary"
LABEL = "excluded"  # the one of `Quote.labels` that has the reason
# What is added to the reading of such a row, by its cell in the column `excluded`.
READINGS = {reason.name: reason.bits for reason in Reason if reason != Reason.void} | {
    "repeated_search": REPEAT,
    "waiting": Reason.unanswered.bits,
    REMOVED_ANCILLARY: Reason.unanswered.bits,
    BOOKINGS_ONLY: Reason.no_declines.bits,
}
