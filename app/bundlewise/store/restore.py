"""Puts a backup in place. The database ends up as the backup was, or stays as it is."""

import os
import re
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import sqlalchemy as sa

from bundlewise.errors import ConflictError, InvalidError
from bundlewise.store.backup import copy_sqlite, written_whole
from bundlewise.store.engine.database import Database
from bundlewise.store.engine.postgresql_tools import run_tool
from bundlewise.store.migrate import TABLES_OF_EVERY_FORMAT, refuse_newer, refuse_other_encodings
from bundlewise.store.tables import metadata

_SQLITE_START, _POSTGRESQL_START = b"SQLite format 3\0", b"PGDMP"
# Every process of the service asks the database something at least twice a second.
_IS_IN_USE = sa.text("""
    SELECT EXISTS (
        SELECT FROM pg_stat_activity
        WHERE datname = current_database() AND application_name = current_setting('application_name')
            AND pid <> pg_backend_pid() AND (state <> 'idle' OR state_change > clock_timestamp() - interval '2 s')
    )
""")


def restore_backup(database: Database, backup: Path, *, replace: bool) -> None:
    with backup.open("rb") as file:
        start = file.read(len(_SQLITE_START))
    if not start.startswith((_SQLITE_START, _POSTGRESQL_START)):
        raise _not_a_backup(backup)
    if (start == _SQLITE_START) != database.is_sqlite:
        kind = "PostgreSQL" if database.is_sqlite else "SQLite"
        raise InvalidError(f"{backup} is a backup of {kind}. Set BUNDLEWISE_DATABASE_URL to a database of that kind.")
    (_restore_sqlite if database.is_sqlite else _restore_postgresql)(database, backup.resolve(), replace)


def _restore_sqlite(database: Database, backup: Path, replace: bool) -> None:
    target = Path(str(database.url.database))
    if target.exists() and target.stat().st_size and not replace:
        raise _not_empty(database)
    with written_whole(target) as partial:
        copy_sqlite(backup, partial, is_live=Path(f"{backup}-wal").exists())
        _check_sqlite_copy(partial, backup)
        partial.chmod(0o600)
        if target.exists():
            _close_sqlite_log(database, target)
            shutil.copymode(target, partial)
            with suppress(PermissionError):  # root may be restoring for the service's user
                os.chown(partial, target.stat().st_uid, target.stat().st_gid)
        # SQLite would replay the old database's log into the new one.
        for ending in ("-wal", "-shm"):
            Path(f"{target}{ending}").unlink(missing_ok=True)


def _check_sqlite_copy(copy: Path, backup: Path) -> None:
    with closing(sqlite3.connect(copy)) as connection:
        try:
            is_sound = connection.execute("PRAGMA integrity_check(1)").fetchone() == ("ok",)
        except sqlite3.DatabaseError:
            is_sound = False
        if not is_sound:
            raise InvalidError(f"{backup} is damaged, and nothing was changed. Use another backup.")
        if not {name for (name,) in connection.execute("SELECT name FROM sqlite_master")} >= TABLES_OF_EVERY_FORMAT:
            raise _not_a_backup(backup)
        refuse_newer(connection.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0], backup)


def _close_sqlite_log(database: Database, target: Path) -> None:
    """Moves the log into the file, so that the old database is whole until the moment that it is replaced."""
    with closing(sqlite3.connect(target, timeout=0, isolation_level=None)) as connection:
        try:
            # Every open connection holds a shared lock on a database that has a log.
            connection.execute("PRAGMA locking_mode=EXCLUSIVE")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.DatabaseError as error:
            # Any other error means that it is damaged, which is a good reason to replace it.
            if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                raise _in_use(database) from None


def _restore_postgresql(database: Database, backup: Path, replace: bool) -> None:
    refuse_other_encodings(database)
    with database.read() as connection:
        schema = connection.scalar(sa.text("SELECT current_schema()"))
        present = set(sa.inspect(connection).get_table_names(schema)) if schema else set()
        if connection.scalar(_IS_IN_USE):
            raise _in_use(database)
    clashing = present & _tables_in_archive(backup, schema)
    is_ours = present >= TABLES_OF_EVERY_FORMAT
    if foreign := clashing - {*metadata.tables, "alembic_version"} if is_ours else clashing:
        raise ConflictError(
            f"The backup would overwrite another application's tables in {database.address}: "
            f"{', '.join(sorted(foreign))}. Restore it into an empty database."
        )
    if clashing and not replace:
        raise _not_empty(database)
    if newer := present & metadata.tables.keys() - clashing:
        raise ConflictError(
            f"{database.address} has tables that are newer than the backup: {', '.join(sorted(newer))}. "
            "Restore it into an empty database."
        )
    options = ["--single-transaction", "--no-owner", "--no-privileges", f"--schema={schema}"]
    run_tool("pg_restore", *options, *(["--clean", "--if-exists"] if clashing else []), str(backup), database=database)


def _tables_in_archive(backup: Path, schema: str | None) -> set[str]:
    by_schema: dict[str, set[str]] = {}
    listing = run_tool("pg_restore", "--list", str(backup))
    for each, table in re.findall(r"(?m)^\d+; \d+ \d+ TABLE (?!DATA )(\S+) (\S+)", listing):
        by_schema.setdefault(each, set()).add(table)
    if not (ours := sorted(each for each, tables in by_schema.items() if tables >= TABLES_OF_EVERY_FORMAT)):
        raise _not_a_backup(backup)
    if schema is None or schema not in ours:
        raise ConflictError(
            f"{backup} has its tables in the schema {ours[0]}. Create that schema, "
            f"and add options=-csearch_path%3D{ours[0]} to BUNDLEWISE_DATABASE_URL."
        )
    only_the_format = ("--data-only", f"--schema={schema}", "--table=alembic_version", "--file=-")
    if revision := re.search(r"FROM stdin;\n(\w+)", run_tool("pg_restore", *only_the_format, str(backup))):
        refuse_newer(revision[1], backup)
    return by_schema[schema]


def _not_a_backup(backup: Path) -> InvalidError:
    return InvalidError(f"{backup} is not a backup of Bundlewise. Name a file that `bundlewise backup` wrote.")


def _not_empty(database: Database) -> ConflictError:
    return ConflictError(f"{database.address} holds data already. Add --replace to discard them, or name another.")


def _in_use(database: Database) -> ConflictError:
    return ConflictError(f"{database.address} is in use. Stop every `serve` and `worker` on it first.")
