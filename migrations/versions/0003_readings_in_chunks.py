"""The learner's readings move from the rows of the quotes into chunks, and triggers tell it what has been written.

Every quote keeps its reading, so the reports and the models stay as they are. The numbers below are those of the
stored format, and this file must not follow the application's if they change.
"""

import struct
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import orjson
import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"
Row = sa.Row[Any]

QUOTES_A_CHUNK, MEMORY, WITHOUT_DECLINES, REPORTS_TO_RECOVER = 2000, 100, 20, 3
BOUGHT, ADD_ONS_BOUGHT, DECLINED, ALL_DECLINED = 1, 0x7E, 1 << 8, 0x7F00
SILENCE_IGNORED, ANSWERED, REASON, VOID, FEEDBACK_SILENT = 1 << 15, 1 << 17, 20, 1, 3

# SQLite has one writer at a time, so a write needs a note only if the learner is reading or has gone past it.
SQLITE_TRIGGER = """
    CREATE TRIGGER note_{event} AFTER {event} ON quotes BEGIN
        INSERT OR IGNORE INTO log_writes (tenant_id, offer_id, earliest, writer, latest)
        SELECT tenant_id, offer_id, NEW.created_at, 0, NEW.created_at FROM learning
        WHERE tenant_id = NEW.tenant_id AND offer_id = NEW.offer_id
            AND (lease_holder IS NOT NULL OR NEW.created_at < read_until);
    END
"""
# Here a write may commit after the learner has gone past it, so every statement leaves a note for each second.
POSTGRESQL_FUNCTION = """
    CREATE OR REPLACE FUNCTION note_log_writes() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO log_writes (tenant_id, offer_id, earliest, writer, latest)
        SELECT tenant_id, offer_id, min(created_at), txid_current(), max(created_at) FROM written
        GROUP BY tenant_id, offer_id, created_at / 1000000
        ON CONFLICT (tenant_id, offer_id, earliest, writer)
        DO UPDATE SET latest = greatest(log_writes.latest, excluded.latest);
        RETURN NULL;
    END $$
"""
POSTGRESQL_TRIGGER = """
    CREATE TRIGGER note_{event} AFTER {event} ON quotes REFERENCING NEW TABLE AS written
    FOR EACH STATEMENT EXECUTE FUNCTION note_log_writes()
"""
OF_THE_OFFER = "tenant_id = :tenant_id AND offer_id = :offer_id"


def upgrade() -> None:
    connection = op.get_bind()
    op.add_column("learning", sa.Column("read_until", sa.BigInteger(), server_default="0", nullable=False))
    op.add_column("learning", sa.Column("unlearned", sa.Boolean(), server_default=sa.false(), nullable=False))
    for index in ("quotes_in_order", "quotes_revised", "quotes_searched"):
        op.drop_index(index, "quotes")
    op.create_index("quotes_in_order", "quotes", ["tenant_id", "offer_id", "created_at"])
    chunks, on_sqlite = _create_tables(), connection.dialect.name == "sqlite"
    for column in () if on_sqlite else ("readings", "searches", "rows"):  # these would not compress any further
        op.execute(f"ALTER TABLE chunks ALTER COLUMN {column} SET STORAGE EXTERNAL")
    offers = sa.text(
        "SELECT tenant_id, offer_id, definition, progress, alerts, quotes_read, answered_read "
        "FROM offers JOIN learning USING (tenant_id, offer_id)"
    ).columns(definition=sa.JSON, progress=sa.JSON, alerts=sa.JSON)
    for offer in connection.execute(offers).all():
        _convert(connection, chunks, offer)
    op.execute("DELETE FROM tallies WHERE seconds = 60")  # they are now added up from those of ten seconds
    for column in ("is_read", "reading", "revised"):
        op.execute(f"ALTER TABLE quotes DROP COLUMN {column}")
    if not on_sqlite:
        op.execute(POSTGRESQL_FUNCTION)
    for event in ("insert", "update"):
        op.execute((SQLITE_TRIGGER if on_sqlite else POSTGRESQL_TRIGGER).format(event=event))


def _create_tables() -> sa.Table:
    def of_an_offer(table: str, *key: str) -> list[Any]:
        return [
            sa.Column("tenant_id", sa.Integer(), nullable=False),
            sa.Column("offer_id", sa.BigInteger(), nullable=False),
            *(sa.Column(name, sa.BigInteger(), nullable=False) for name in key),
            sa.ForeignKeyConstraint(
                ["tenant_id", "offer_id"],
                ["offers.tenant_id", "offers.offer_id"],
                name=op.f(f"{table}_in_offers"),
                ondelete="CASCADE",
            ),
            sa.PrimaryKeyConstraint("tenant_id", "offer_id", *key, name=op.f(f"{table}_key")),
        ]

    op.create_table(
        "log_writes",
        *of_an_offer("log_writes", "earliest", "writer"),
        sa.Column("latest", sa.BigInteger(), nullable=False),
    )
    chunks = op.create_table(
        "chunks",
        *of_an_offer("chunks", "start"),
        sa.Column("stop", sa.BigInteger(), nullable=False),
        sa.Column("due_at", sa.BigInteger()),
        *(sa.Column(name, sa.Integer(), nullable=False) for name in ("quotes", "answered", "waiting")),
        sa.Column("waiting_since", sa.BigInteger()),
        sa.Column("lead_in", sa.JSON(), nullable=False),
        sa.Column("silent_until", sa.BigInteger()),
        *(sa.Column(name, sa.LargeBinary(), nullable=False) for name in ("readings", "searches", "rows")),
        sa.Column("rows_revision", sa.Integer()),
    )
    is_due = sa.text("due_at IS NOT NULL")
    op.create_index(
        "chunks_due", "chunks", ["tenant_id", "offer_id", "due_at"], sqlite_where=is_due, postgresql_where=is_due
    )
    return chunks


def _convert(connection: sa.Connection, chunks: sa.Table, offer: Row) -> None:
    key, old = {"tenant_id": offer.tenant_id, "offer_id": offer.offer_id}, offer.progress
    # Quotes from before a purge's cutoff may be left, if it was interrupted.
    purged = sa.text(f"SELECT max(until) FROM checkpoints WHERE {OF_THE_OFFER} AND kind <> 'fit'")
    start = connection.scalar(purged, key) or 0
    stop = old["newest_read"] + 1 if offer.quotes_read else 0
    ignores_silence = offer.definition.get("unanswered") == "ignore"
    purged_until, declines = start if offer.quotes_read else 0, old.get("declines", {})
    memory = _Memory(purged_until, add_on_declined=bool(purged_until) and declines["ever_of_an_add_on"])
    totals = {"quotes": offer.quotes_read, "answered": offer.answered_read}
    pages = _pages(connection, key, start, stop) if start or stop else []
    for page, page_stop in pages:
        if start == purged_until > 0 and page and page[0].reading >> REASON == FEEDBACK_SILENT:
            memory.since_outage = 0  # the outage began among the purged quotes
        lead_in, passed_over = memory.lead_in(), sum(not quote.is_read for quote in page)
        readings = {quote.quote_id: _reading(quote, ignores_silence) for quote in page}
        for quote in page:
            memory.follow(quote)
        chunk = {
            "start": start,
            "stop": page_stop,
            "due_at": 0 if passed_over or any(quote.revised for quote in page) else None,
            "quotes": len(page),
            "answered": sum(bool(reading & ANSWERED) for reading in readings.values()),
            "waiting": passed_over,
            "waiting_since": next((quote.created_at for quote in page if not quote.is_read), None),
            "lead_in": lead_in,
            # Its last silent quotes stay as they are, whatever the next chunk had to do with that.
            "silent_until": memory.silent_until if page_stop < stop else None,
            "readings": zlib.compress(orjson.dumps(readings), 1),
            "rows": b"",  # they are encoded when a fit first needs them
            "searches": b"".join(
                struct.pack("<qqq?", quote.fingerprint, quote.created_at, quote.expires_at, quote.reading & BOUGHT)
                for quote in page
                if quote.is_read and quote.customer is not None and not quote.reading >> REASON
            ),
        }
        connection.execute(chunks.insert(), key | chunk)
        totals["quotes"] += passed_over
        start = page_stop

    training = old.get("training", {})
    progress = {
        "lead_in": memory.lead_in(),
        "held_back": old.get("held_back"),
        "heard_a_decline": declines.get("ever", False),
        "training": {"shift_test" if name == "watch" else name: value for name, value in training.items()},
        "tested_until": start,
        "fit_failure": old.get("fit_failure"),
        "at_bound": offer.alerts.get("at_bound"),
    }
    connection.execute(
        sa.text(
            "UPDATE learning SET progress = :progress, read_until = :start, quotes_read = :quotes, "
            f"answered_read = :answered, lease_holder = NULL, lease_until = 0 WHERE {OF_THE_OFFER}"
        ).bindparams(sa.bindparam("progress", type_=sa.JSON)),
        key | totals | {"progress": progress, "start": start},
    )


def _pages(
    connection: sa.Connection, key: dict[str, int], start: int, stop: int
) -> Iterator[tuple[Sequence[Row], int]]:
    """At least one, each with the time at which it stops."""
    span = f"FROM quotes WHERE {OF_THE_OFFER} AND created_at >= :start AND created_at < :stop ORDER BY created_at"
    last = sa.text(f"SELECT created_at {span} LIMIT 1 OFFSET {QUOTES_A_CHUNK - 1}")
    rows = sa.text(
        "SELECT quote_id, created_at, expires_at, fingerprint, customer, products, prices, outcome, "
        f"is_read, reading, revised {span}"
    )
    while True:
        found = connection.scalar(last, key | {"start": start, "stop": stop})
        until = max(start, stop) if found is None else found + 1
        yield connection.execute(rows, key | {"start": start, "stop": until}).all(), until
        if (start := until) >= stop:
            return


def _reading(quote: Row, ignores_silence: bool) -> int:
    """A reading now says under which setting it was made. The old one shows that, unless it is void or silent."""
    if not quote.is_read:
        return 0
    if quote.reading >> REASON not in (VOID, FEEDBACK_SILENT):
        ignores_silence = quote.reading & ALL_DECLINED != ALL_DECLINED
    return int(quote.reading) | ignores_silence * SILENCE_IGNORED


class _Memory:
    """What the rules would remember of the quotes so far, had they given them the readings that they have."""

    def __init__(self, purged_until: int, add_on_declined: bool) -> None:
        self.reports: deque[tuple[int, Row]] = deque(maxlen=MEMORY)  # each with the quotes since the one before
        self.last_report_at = purged_until - 1 if purged_until else None
        self.since_outage, self.run, self.silent_until = REPORTS_TO_RECOVER, 0, 0
        self.purchases = self.silences = self.add_ons_bought = 0
        self.add_on_declined = add_on_declined

    def follow(self, quote: Row) -> None:
        if not quote.is_read or quote.reading >> REASON == VOID:
            return
        if quote.reading & ANSWERED:
            self.reports.append((self.run + 1, quote))
            self.last_report_at, self.run, self.silent_until = quote.created_at, 0, 0
            self.since_outage = min(self.since_outage + 1, REPORTS_TO_RECOVER)
        elif quote.reading >> REASON == FEEDBACK_SILENT:
            self.silent_until = quote.created_at + 1
            self.since_outage = self.since_outage if self.last_report_at is None else 0
        else:
            self.run += 1
        if quote.outcome & BOUGHT:
            self.purchases += 1
        elif quote.outcome & DECLINED:
            self.purchases = self.silences = 0
        else:
            self.silences += 1
        self.add_ons_bought += bool(quote.outcome & ADD_ONS_BOUGHT)
        self.add_on_declined |= bool(quote.outcome & ADD_ONS_BOUGHT << 8)

    def lead_in(self) -> dict[str, Any]:
        quotes = [count for count, _ in self.reports]
        return {
            "silence": {
                "quotes": quotes,
                "price_levels": [_price_level(each) if each.reading & BOUGHT else 0 for _, each in self.reports],
                "declines": [0 if each.reading & BOUGHT else 1 for _, each in self.reports],
                "last_report_at": self.last_report_at,
                "reports_since_outage": self.since_outage,
                "run_quotes": self.run,
                "run_reports_due": self.run * len(quotes) / max(sum(quotes), 1),
            },
            "declines": {
                "purchases_since": min(self.purchases, WITHOUT_DECLINES),
                "silences_since": min(self.silences, WITHOUT_DECLINES),
                "ever_of_an_add_on": self.add_on_declined,
                "add_ons_bought": min(self.add_ons_bought, WITHOUT_DECLINES),
            },
        }


def _price_level(quote: Row) -> float:
    (focal, *ancillaries), prices = orjson.loads(quote.products).items(), orjson.loads(quote.prices)
    list_price = focal[1][0] + sum(terms[0] for name, terms in ancillaries if name not in prices)
    return max(round(float(next(iter(prices.values())) / list_price), 3), 0.001)
