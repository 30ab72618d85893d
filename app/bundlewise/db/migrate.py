"""Brings a database to this version's format."""

import sqlite3
from functools import cache
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from bundlewise.db import database as engine
from bundlewise.db.database import Connection, Database
from bundlewise.db.failures import ContendedError
from bundlewise.db.upkeep import end_stalled_transactions
from bundlewise.errors import ConflictError, NotFoundError
from bundlewise.logs import log

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the migrations inside the package. A checkout has them at its top.
FOLDER = _PACKAGE / "migrations" if (_PACKAGE / "migrations").is_dir() else _PACKAGE.parents[1] / "migrations"
_LOCK_NUMBER = 0x62756E646C65
_FIRST_WITH_SECURE_DELETE = "0009"
# Any Alembic application has `alembic_version`. The other tables identify this one.
TABLES_OF_EVERY_FORMAT = frozenset(("alembic_version", "tenants", "api_keys", "offers", "quotes"))
OLDEST_SQLITE, OLDEST_POSTGRESQL = "3.35", "12"
# The sessions that have held locks for as long as the migration waited. Another role's start time is hidden.
_BLOCKERS = sa.text("""
    SELECT DISTINCT pid, usename AS user, application_name AS application
    FROM pg_stat_activity JOIN pg_locks USING (pid)
    WHERE datname = current_database() AND pid <> pg_backend_pid() AND granted AND locktype IN ('relation', 'advisory')
        AND (xact_start IS NULL OR xact_start < clock_timestamp() - make_interval(secs => :seconds))
    ORDER BY pid
""")


@cache
def formats() -> list[str]:
    """Lists the known revisions, oldest first, from the migrations' file names."""
    return sorted(file.name.partition("_")[0] for file in (FOLDER / "versions").glob("*_*.py"))


def stored_format(database: Database) -> str | None:
    """Returns None if Bundlewise has stored nothing there. Creates no file."""
    # An empty file may be one that another process is setting up, and a second connection could make that fail.
    if database.is_sqlite and not (database.file.exists() and database.file.stat().st_size):
        return None
    with database.read() as connection:
        return _stored_format(connection, database.address)


def require_stored_format(database: Database) -> str:
    if (revision := stored_format(database)) is None:
        raise NotFoundError(
            f"Bundlewise has no database at {database.address}. Check the folder and BUNDLEWISE_DATABASE_URL, "
            "or start a new one with `bundlewise tenant create NAME`."
        )
    return revision


def refuse_newer(revision: str | None, place: object) -> None:
    if revision is not None and revision not in formats():
        raise ConflictError(
            f"{place} has format {revision}, from a newer version of Bundlewise. "
            "Upgrade Bundlewise, or restore a backup made with this version."
        )


def is_superseded(connection: Connection) -> bool:
    """Whether a newer version has migrated the database since this process started."""
    return connection.scalar(sa.text("SELECT version_num FROM alembic_version")) not in formats()


def refuse_old_versions(database: Database) -> None:
    if database.is_sqlite:
        name, version, oldest, remedy = "SQLite", sqlite3.sqlite_version, OLDEST_SQLITE, "Install a newer Python."
    else:
        with database.read() as connection:
            number = int(connection.execute(sa.text("SHOW server_version_num")).scalar_one())
        name, version, oldest, remedy = "PostgreSQL", str(number // 10_000), OLDEST_POSTGRESQL, "Upgrade the server."
    if list(map(int, version.split("."))) < list(map(int, oldest.split("."))):
        raise ConflictError(f"This is {name} {version}, and Bundlewise needs {oldest} or later. {remedy}")


def refuse_other_encodings(database: Database) -> None:
    if database.is_sqlite:
        return
    with database.read() as connection:
        encoding = connection.scalar(sa.text("SHOW server_encoding"))
    if encoding != "UTF8":
        raise ConflictError(
            f"{database.address} has the encoding {encoding}, and Bundlewise needs UTF8. Make a database with "
            "`createdb --encoding=UTF8 --template=template0 NAME`. `bundlewise backup` and `restore` move data to it."
        )


def migrate(database: Database) -> bool:
    """Returns whether it migrated. An up-to-date database is not written or locked."""
    refuse_old_versions(database)
    refuse_other_encodings(database)
    logged: list[dict[str, Any]] = []
    while (current := stored_format(database)) != formats()[-1]:
        refuse_newer(current, database.address)
        try:
            return _upgrade(database)
        except ContendedError:  # another process is migrating, has vanished while it was, or is reading a table
            end_stalled_transactions(database)
            if (blockers := _blockers(database)) and blockers != logged:
                log.warning(
                    "migration_blocked", by=blockers, remedy="Wait, or end each with pg_terminate_backend(pid)."
                )
                logged = blockers
    return False


def _blockers(database: Database) -> list[dict[str, Any]]:
    with database.read() as connection:
        return [dict(row) for row in connection.execute(_BLOCKERS, {"seconds": engine.LOCK_WAIT_SECONDS}).mappings()]


def _stored_format(connection: Connection, address: str) -> str | None:
    tables = set(sa.inspect(connection).get_table_names())
    if "alembic_version" not in tables:
        return None
    revisions = connection.scalars(sa.text("SELECT version_num FROM alembic_version")).all()
    if not tables >= TABLES_OF_EVERY_FORMAT or len(revisions) != 1:
        raise ConflictError(
            f"{address} belongs to another application, whose migrations are in its table alembic_version. "
            "Give Bundlewise a database of its own in BUNDLEWISE_DATABASE_URL."
        )
    return str(revisions[0])


def _drop_what_was_deleted(database: Database) -> None:
    """Earlier versions left old rows in a SQLite file's free space, where no later erasure would reach them."""
    with database.sole_writer():
        if (current := stored_format(database)) and current < _FIRST_WITH_SECURE_DELETE:
            with database.read() as connection:
                connection.exec_driver_sql("VACUUM")


def _upgrade(database: Database) -> bool:
    """Processes that start together take turns, in one transaction each."""
    # Alembic would take up memory for the life of every serving process, and is seldom needed.
    from alembic import command, config

    if database.is_sqlite:
        _drop_what_was_deleted(database)
    with database.write() as connection:
        if not database.is_sqlite:
            # A transaction's lock, unlike a session's, is safe behind PgBouncer.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK_NUMBER)))
        current = _stored_format(connection, database.address)
        refuse_newer(current, database.address)
        if current == formats()[-1]:
            return False
        settings = config.Config(attributes={"connection": connection})
        settings.set_main_option("script_location", str(FOLDER).replace("%", "%%"))
        command.upgrade(settings, "head")
    return True
