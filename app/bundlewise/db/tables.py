"""The tables. `tenant_id` leads every key, times are microseconds since 1970, and money is in minor units."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    ColumnElement,
    Connection,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Insert,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
    and_,
    false,
    text,
)
from sqlalchemy.dialects import postgresql, sqlite

from bundlewise.names import OfferKey

metadata = MetaData(
    naming_convention={
        "pk": "%(table_name)s_key",
        "fk": "%(table_name)s_in_%(referred_table_name)s",
        "uq": "%(table_name)s_unique_%(column_0_N_name)s",
    }
)


_ORDERED_TEXT = Text().with_variant(Text(collation="C"), "postgresql")


def of_offer(table: Table, offer: OfferKey) -> ColumnElement[bool]:
    return and_(table.c.tenant_id == offer.tenant_id, table.c.offer_id == offer.offer_id)


def insert_if_new(connection: Connection, table: Table) -> Insert:
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    return dialect.insert(table).on_conflict_do_nothing()  # type: ignore[no-any-return]


def _only_with(column: str) -> dict[str, Any]:
    """Makes an index leave out the rows in which a column is null."""
    return dict.fromkeys(("sqlite_where", "postgresql_where"), text(f"{column} IS NOT NULL"))


def _only_for(column: str) -> dict[str, Any]:
    """Keeps an index from queries that have no condition on a column.

    Until PostgreSQL has statistics of an offer, it would look up each key by reading all of that offer's rows there.
    """
    return {"postgresql_where": text(f"{column} IS NOT NULL")}


def _of_a_tenant() -> Column[int]:
    return Column("tenant_id", Integer, ForeignKey("tenants.tenant_id", ondelete="CASCADE"), primary_key=True)


def _of_an_offer(*, in_key: bool = True) -> list[Any]:
    return [
        Column("tenant_id", Integer, primary_key=True),
        Column("offer_id", BigInteger, primary_key=in_key, nullable=False),
        ForeignKeyConstraint(["tenant_id", "offer_id"], ["offers.tenant_id", "offers.offer_id"], ondelete="CASCADE"),
    ]


# It has a row only in a database that is for a test clock.
test_clock = Table(
    "test_clock",
    metadata,
    Column("one", Integer, primary_key=True, autoincrement=False),
    Column("ahead", BigInteger, nullable=False),  # of the real time
)

tenants = Table(
    "tenants",
    metadata,
    Column("tenant_id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("secret", LargeBinary, nullable=False),  # keys the hashes of its customers
    Column("request_limit", Double),  # requests a second
    Column("quote_limit", Double),  # quotes a second
    Column("created_at", BigInteger, nullable=False),
    sqlite_autoincrement=True,
)

api_keys = Table(
    "api_keys",
    metadata,
    _of_a_tenant(),
    Column("key_id", Text, primary_key=True),
    Column("digest", LargeBinary, nullable=False),
    Column("role", Text, nullable=False),
    Column("created_at", BigInteger, nullable=False),
    Column("revoked_at", BigInteger),
    Column("name", Text),
)

webhooks = Table(
    "webhooks",
    metadata,
    _of_a_tenant(),
    Column("name", Text, primary_key=True),
    Column("url", Text, nullable=False),
    Column("format", Text, nullable=False),
    Column("secret", Text, nullable=False),
    Column("events", JSON, nullable=False),
    Column("is_disabled", Boolean, nullable=False, server_default=false()),  # its receiver has answered 410
    Column("quiet_until", BigInteger, nullable=False, server_default="0"),  # nothing is sent before this real time
)

# An event for one webhook. Its times are real ones, even on a test clock.
deliveries = Table(
    "deliveries",
    metadata,
    Column("tenant_id", Integer, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("event_id", Text, primary_key=True),
    Column("subject", Text, nullable=False),  # the same for the events of one alert, or of one offer's pauses
    Column("event", JSON, nullable=False),
    Column("created_at", BigInteger, nullable=False),
    Column("due_at", BigInteger),  # null once it has been delivered or given up
    Column("attempts", Integer, nullable=False),
    Column("failure", Text),  # of the latest attempt
    ForeignKeyConstraint(["tenant_id", "name"], ["webhooks.tenant_id", "webhooks.name"], ondelete="CASCADE"),
    Index("deliveries_due", "due_at"),
)

offers = Table(
    "offers",
    metadata,
    _of_a_tenant(),
    Column("offer_id", BigInteger, primary_key=True),
    Column("name", Text),  # null once deleted, while its quotes are being removed
    Column("definition", JSON, nullable=False),
    # `offers.offer.Offer` explains the other columns.
    Column("anchors", JSON, nullable=False),
    Column("reference_prices", JSON, nullable=False, server_default="{}"),
    Column("revision", Integer, nullable=False),
    Column("data_revision", Integer, nullable=False),
    Column("switched_at", BigInteger),
    Column("resumed_at", BigInteger, nullable=False, server_default="0"),
    Column("ramp_elapsed", BigInteger, nullable=False, server_default="0"),
    Column("ramp_since", BigInteger),
    Column("ramp_offset", Double, nullable=False, server_default="0"),
    Column("removed", JSON, nullable=False, server_default="[]"),
    Column("shared_customers", JSON, nullable=False, server_default="[]"),
    Column("stock_days", Integer, nullable=False, server_default="0"),
    Column("sells_later", Boolean, nullable=False, server_default=false()),
    UniqueConstraint("tenant_id", "name"),
)

changes = Table(
    "changes",
    metadata,
    *_of_an_offer(),
    Column("number", Integer, primary_key=True),
    Column("time", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),
    Column("key_id", Text),  # null for what the service did by itself
    Column("detail", Text, nullable=False),
    Column("definition", JSON, nullable=False),  # as it was afterwards
    # So were these, by which a quote finds the offer that made it. They are null from before format 0009.
    Column("revision", Integer),
    Column("anchors", JSON),
    Column("reference_prices", JSON),
)

# Long work that has been promised and is not done yet. See learning/jobs.py.
jobs = Table(
    "jobs",
    metadata,
    *_of_an_offer(),
    Column("job_id", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("arguments", JSON, nullable=False),
)

# Only the holder of the lease writes to an offer's state here, or to its chunks, models, checkpoints and tallies.
learning = Table(
    "learning",
    metadata,
    *_of_an_offer(),
    Column("lease_holder", Text),
    Column("lease_until", BigInteger, nullable=False, default=0),  # on the database's clock
    Column("progress", JSON, nullable=False, default={}),
    Column("read_until", BigInteger, nullable=False, server_default="0"),  # where its last chunk stops
    Column("stale", Boolean, nullable=False, default=False),  # quotes have changed under the model
    Column("unlearned", Boolean, nullable=False, server_default=false()),  # quotes have been read, and not yet fitted
    Column("data_revision", Integer, nullable=False, default=0),  # of the offer, at the last full fit
    Column("model_version", Integer, nullable=False, default=0),
    Column("fitted_at", BigInteger),
    Column("learned", BigInteger, nullable=False, default=0),
    Column("quotes_read", BigInteger, nullable=False, default=0),  # in its chunks, the purged ones too
    Column("answered_read", BigInteger, nullable=False, default=0),
    Column("alerts", JSON, nullable=False, default={}),
    Column("fit_seconds", Double, nullable=False, default=0.0),  # over all its versions
    Column("fit_failures", Integer, nullable=False, default=0),
    Column("looked_at", BigInteger, nullable=False, server_default="0"),  # for quotes to read; it needs no lease
    Column("stock_version", Integer, nullable=False, server_default="0"),  # rises with each solve
    Column("stock_due_at", BigInteger),
    # These need no lease either. See learning/state_table.py and learning/watching.py.
    Column("next_look_at", BigInteger, nullable=False, server_default="0"),
    Column("looked_revision", BigInteger, nullable=False, server_default="0"),
    Column("refusals", BigInteger, nullable=False, server_default="0"),
    Column("refused_at", BigInteger, nullable=False, server_default="0"),
    Column("refused_field", Text, nullable=False, server_default=""),
)

quotes = Table(
    "quotes",
    metadata,
    *_of_an_offer(in_key=False),
    Column("quote_id", _ORDERED_TEXT, primary_key=True),
    Column("created_at", BigInteger, nullable=False),
    Column("expires_at", BigInteger, nullable=False),
    Column("request_hash", BigInteger, nullable=False),  # a keyed hash of the request
    Column("customer", BigInteger),  # a keyed hash, or SHARED
    # quotes/codecs.py has the JSON of these, and of the other columns that hold it.
    Column("covariates", Text, nullable=False),
    Column("products", Text, nullable=False),
    Column("prices", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("holdout", Double, nullable=False),  # the chance that it had of being in the holdout
    Column("model_version", Integer, nullable=False),
    Column("warnings", Text),  # JSON
    # As reported; see quotes/outcomes.py. SQLite's integers all have 64 bits.
    Column("outcome", BigInteger().with_variant(Integer, "sqlite"), nullable=False, server_default="0"),
    # These are null where a quote does not use them.
    Column("conditions", Text),
    Column("page", Text),
    Column("item", Text),  # of the page, as reported bought
    Column("refunded", BigInteger),  # the most that was reported
    Column("forecast", BigInteger),  # the profit expected at list prices, for a quote that the lift compares
    Column("revision", Integer),
    Column("draw", SmallInteger),
    Column("ramp", Double),
    Column("stock", Text),
    Column("before_discount", Text),
    Column("holds_until", BigInteger),
    Column("held_out_by", Text),
    Column("cancelled_at", BigInteger),
    Column("profit", BigInteger),  # of its order, for the lift
    Column("extras_profit", BigInteger),
    Column("units", Text),
    Column("later_profit", BigInteger),
    Column("after_quote", _ORDERED_TEXT),
    Index("quotes_in_order", "tenant_id", "offer_id", "created_at"),
    Index("quotes_after", "tenant_id", "after_quote", **_only_with("after_quote")),
)

# Spans of the log that have been written to since the learner last looked. Triggers on `quotes` add them, so that
# neither a late report nor a quote that commits behind the learner is missed. See migrations 0003 and 0008.
log_writes = Table(
    "log_writes",
    metadata,
    *_of_an_offer(),
    Column("earliest", BigInteger, primary_key=True),
    Column("writer", BigInteger, primary_key=True),  # its transaction, so that no two wait for each other
    Column("latest", BigInteger, nullable=False),
)

# What the learner has made of the quotes from `start` up to `stop`. See quotes/chunks.py.
chunks = Table(
    "chunks",
    metadata,
    *_of_an_offer(),
    Column("start", BigInteger, primary_key=True),
    Column("stop", BigInteger, nullable=False),
    Column("due_at", BigInteger),
    Column("quotes", Integer, nullable=False),
    Column("answered", Integer, nullable=False),
    Column("waiting", Integer, nullable=False),
    Column("waiting_since", BigInteger),
    Column("rule_state", JSON, nullable=False),
    Column("silent_until", BigInteger),
    Column("readings", LargeBinary, nullable=False),
    Column("searches", LargeBinary, nullable=False),
    Column("rows", LargeBinary, nullable=False),
    Column("rows_layout", Integer),
    Column("purchases", JSON, nullable=False, server_default="{}"),
    Column("visits", LargeBinary),
    Column("set_aside", JSON(none_as_null=True)),
    Index("chunks_due", "tenant_id", "offer_id", "due_at", **_only_with("due_at")),
)

# The demand for stock that purged quotes showed, without their covariates.
past_visits = Table(
    "past_visits",
    metadata,
    *_of_an_offer(),
    Column("stop", BigInteger, primary_key=True),
    Column("visits", LargeBinary, nullable=False),
)

models = Table(
    "models",
    metadata,
    *_of_an_offer(),
    Column("version", Integer, primary_key=True),
    Column("arrays", LargeBinary, nullable=False),
    Column("published_at", BigInteger),  # null from before format 0009
)

# The best guess of a model that priced quotes for one revision of the offer. See learning/retiring.py.
past_models = Table(
    "past_models",
    metadata,
    *_of_an_offer(),
    Column("version", Integer, primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("last_used_at", BigInteger, nullable=False),
    Column("arrays", LargeBinary, nullable=False),
)

# The latest solve for an offer's stock. See models/model_table.py.
stock_plans = Table(
    "stock_plans",
    metadata,
    *_of_an_offer(),
    Column("solved_at", BigInteger, nullable=False),
    Column("bid_prices", LargeBinary, nullable=False),
    Column("outlook", LargeBinary, nullable=False),
    Column("curves", LargeBinary, nullable=False),
)

# What orders without a quote have shown. See learning/bookings.py.
lessons = Table(
    "lessons",
    metadata,
    *_of_an_offer(),
    Column("name", Text, primary_key=True),
    Column("arrays", LargeBinary, nullable=False),
)

# What had been learned when each period of held prices was first asked for. Serving processes write these.
holds = Table(
    "holds",
    metadata,
    *_of_an_offer(),
    Column("start", BigInteger, primary_key=True),
    Column("model_version", Integer, nullable=False),
    Column("stock_days", Integer, nullable=False),
    Column("sells_later", Boolean, nullable=False, server_default=false()),
    Column("switched_at", BigInteger),
    Column("bid_prices", LargeBinary),
    Column("stock_left", JSON, nullable=False, server_default="{}"),
)

# The public rates of one period, as they were published for one revision of the offer. See rates/sheet.py.
rates = Table(
    "rates",
    metadata,
    *_of_an_offer(),
    Column("holds_until", BigInteger, primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("holds_from", BigInteger, nullable=False),
    Column("sheet", LargeBinary, nullable=False),
    # Orders are read against these. They are null from before format 0012.
    Column("published_at", BigInteger),
    Column("logged", LargeBinary),
)

# The calendar. `calendar.stock.StockRow` explains the columns.
stock = Table(
    "stock",
    metadata,
    *_of_an_offer(),
    Column("id", _ORDERED_TEXT, primary_key=True),
    Column("kind", Text, nullable=False, server_default=""),
    *(Column(name, Boolean, nullable=False, server_default=false()) for name in ("is_managed", "has_own_date")),
    *(
        Column(name, BigInteger, nullable=False, server_default="0")
        for name in ("date", "closes_at", "stated_at", "taken_since", "moved_at", "revision")
    ),
    *(Column(name, BigInteger, nullable=False, server_default="0") for name in ("booked", "revenue", "orders")),
    *(Column(name, BigInteger) for name in ("capacity", "stated_left", "first_left", "min_stay", "asked_price")),
    *(Column(name, BigInteger) for name in ("list_price", "cost", "fixed_price", "min_price", "max_price")),
    Column("closed", Boolean),
    Column("note", Text),
    Column("add_on", Text),
    Index("stock_by_closing", "tenant_id", "offer_id", "closes_at", "id", **_only_for("closes_at")),
)

# See orders/order_table.py.
orders = Table(
    "orders",
    metadata,
    *_of_an_offer(),
    Column("order_key", _ORDERED_TEXT, primary_key=True),
    Column("quote_id", _ORDERED_TEXT),
    Column("counted_at", BigInteger, nullable=False),
    Column("channel", Text, nullable=False),
    Column("is_negotiated", Boolean, nullable=False),
    Column("customer", BigInteger),  # a keyed hash
    Column("content", Text, nullable=False),
    Column("movements", Text, nullable=False),
    Column("entries", Text),  # in Base64, for an order that is learned from without a quote
    Column("is_imported", Boolean, nullable=False, server_default=false()),
    Index("orders_in_order", "tenant_id", "offer_id", "counted_at", **_only_for("counted_at")),
    Index("orders_of_quotes", "tenant_id", "quote_id", unique=True, **_only_with("quote_id")),
    Index("orders_of_customers", "tenant_id", "offer_id", "customer", **_only_with("customer")),
)

# What each version of an order changed in the books, by product. See orders/books.py.
ledger = Table(
    "ledger",
    metadata,
    *_of_an_offer(),
    Column("counted_at", BigInteger, primary_key=True),
    Column("order_key", _ORDERED_TEXT, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("changed_at", BigInteger, nullable=False),
    Column("channel", Text, nullable=False),
    Column("product", Text),  # null for the sales of quotes that were purged before format 0007
    *(
        Column(name, BigInteger, nullable=False)
        for name in ("revenue", "profit", "refunded", "tax", "discounts", "commission", "orders", "cancellations")
    ),
    Column("units", BigInteger, nullable=False, server_default="0"),
    Column("holders", BigInteger, nullable=False, server_default="0"),  # the orders that have any
    Column("is_package", Boolean, nullable=False, server_default=false()),  # its parts' entries have its money too
    Index("ledger_by_change", "tenant_id", "offer_id", "changed_at", **_only_for("changed_at")),
    sqlite_with_rowid=False,
)

# A model of all rows before a time, from which a full fit can go on.
checkpoints = Table(
    "checkpoints",
    metadata,
    *_of_an_offer(),
    # "fit", or the name of a learner for its model of the purged quotes. That one has no imports in it.
    Column("kind", Text, primary_key=True),
    Column("until", BigInteger, primary_key=True),
    Column("arrays", LargeBinary, nullable=False),
)

tallies = Table(
    "tallies",
    metadata,
    *_of_an_offer(),
    Column("seconds", Integer, primary_key=True),
    Column("start", BigInteger, primary_key=True),
    Column("sums", JSON, nullable=False),
    Column("arms", JSON, nullable=False),
)

imports = Table(
    "imports",
    metadata,
    *_of_an_offer(),
    Column("import_id", Text, primary_key=True),
    Column("digest", Text),  # null while the file is being staged; the learner sees it once this is set
    Column("row_count", Integer, nullable=False),
    Column("created_at", BigInteger, nullable=False),
    Column("name", Text),  # of its file
    Column("held_for", Text),  # why it is not learned from
    # It yields to live outcomes. Those from before format 0005 do not, so that their models and exports stand.
    Column("is_doubted", Boolean, nullable=False, server_default=false()),
    Column("outranked", Integer, nullable=False, server_default="0"),  # of its rows, by those of newer imports
    Column("has_orders", Boolean, nullable=False, server_default=false()),  # its bookings become orders
    UniqueConstraint("tenant_id", "offer_id", "digest"),
)

import_chunks = Table(
    "import_chunks",
    metadata,
    Column("tenant_id", Integer, primary_key=True),
    Column("offer_id", BigInteger, primary_key=True),
    Column("import_id", Text, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),  # see quotes/codecs.py
    Column("rows", LargeBinary),  # the same as a learner's arrays
    Column("rows_layout", Integer),
    Column("visits", LargeBinary),
    Column("row_keys", LargeBinary),  # see quotes/identities.py. They are worked out when they are first wanted.
    ForeignKeyConstraint(
        ["tenant_id", "offer_id", "import_id"],
        ["imports.tenant_id", "imports.offer_id", "imports.import_id"],
        ondelete="CASCADE",
    ),
)
