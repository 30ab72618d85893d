"""Backs a database up, and restores it."""

import fcntl
import os
import re
import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa

from bundlewise.db.database import Database
from bundlewise.db.failures import ContendedError
from bundlewise.db.migrate import TABLES_OF_EVERY_FORMAT, refuse_newer, refuse_other_encodings, require_stored_format
from bundlewise.db.postgresql_tools import restore_archive, run_tool
from bundlewise.db.tables import metadata
from bundlewise.errors import BundlewiseError, ConflictError, InvalidError, NotFoundError

# It waits until its input is closed, which happens however the process that started it ends.
_REMOVE_AFTERWARDS = ("/bin/sh", "-c", 'read -r line; rm -rf -- "$0"')

_SQLITE_START, _POSTGRESQL_START = b"SQLite format 3\0", b"PGDMP"
# Every process of the service reads the offers at least twice a second.
WATCH_SECONDS = 2.0
# Any role may see all locks. Autovacuum's kind of lock does not count.
_OTHERS_WANT_THE_OFFERS = sa.text("""
    SELECT EXISTS (
        SELECT FROM pg_locks
        WHERE database = (SELECT oid FROM pg_database WHERE datname = current_database())
            AND relation = 'offers'::regclass AND mode <> 'ShareUpdateExclusiveLock' AND NOT granted
    )
""")
_REVOKED = "SELECT digest, revoked_at FROM api_keys WHERE revoked_at IS NOT NULL"


def back_up(database: Database, target: Path) -> None:
    """Writes a consistent copy of a live database: a SQLite file, or a pg_restore archive."""
    if target.exists():
        raise ConflictError(f"{target} exists already. Choose another name, or remove it first.")
    require_stored_format(database)
    with written_whole(target) as partial:
        if database.is_sqlite:
            _copy_rows(database.file, partial)
        else:
            run_tool("pg_dump", "--format=custom", "--no-owner", f"--file={partial}", database=database)
        partial.chmod(0o600)


@contextmanager
def written_whole(target: Path) -> Iterator[Path]:
    """Yields a file to write, which becomes the target only when all of it is on disk. A kill leaves nothing."""
    if not target.parent.is_dir():
        raise NotFoundError(f"There is no folder {target.parent}. Create it first.")
    folder = tempfile.mkdtemp(prefix="bundlewise-partial-", dir=target.parent.resolve())
    with subprocess.Popen([*_REMOVE_AFTERWARDS, folder], stdin=subprocess.PIPE, start_new_session=True):
        partial = Path(folder) / target.name
        yield partial
        _flush(partial)
        partial.replace(target)
    _flush(target.parent)


def _copy_rows(source: Path, target: Path) -> None:
    """A copy page by page would take along what is left of erased rows."""
    try:
        with closing(sqlite3.connect(f"{source.as_uri()}?mode=rw", uri=True)) as original:
            original.execute("VACUUM INTO ?", [str(target)])
    except sqlite3.Error as error:
        raise BundlewiseError(f"{source} could not be copied: {error}.") from None


def _flush(path: Path) -> None:
    file = os.open(path, os.O_RDONLY)
    try:
        os.fsync(file)
        # On macOS that leaves the data in the drive's cache. Some network disks cannot do better.
        if hasattr(fcntl, "F_FULLFSYNC"):
            with suppress(OSError):
                fcntl.fcntl(file, fcntl.F_FULLFSYNC)
    finally:
        os.close(file)


def restore_backup(database: Database, backup: Path, *, replace: bool) -> bool:
    """Returns False if the database that it replaced was too damaged to say which keys had been revoked."""
    with backup.open("rb") as file:
        start = file.read(len(_SQLITE_START))
    if not start.startswith((_SQLITE_START, _POSTGRESQL_START)):
        raise _not_a_backup(backup)
    if (start == _SQLITE_START) != database.is_sqlite:
        kind = "PostgreSQL" if database.is_sqlite else "SQLite"
        raise InvalidError(f"{backup} is a backup of {kind}. Set BUNDLEWISE_DATABASE_URL to a database of that kind.")
    if database.is_sqlite:
        return _restore_sqlite(database, backup.resolve(), replace)
    _restore_postgresql(database, backup.resolve(), replace)
    return True


def _restore_sqlite(database: Database, backup: Path, replace: bool) -> bool:
    target, knows_revoked_keys = database.file, True
    has_data = target.exists() and target.stat().st_size > 0
    if has_data and not replace:
        raise _not_empty(database)
    with written_whole(target) as partial:
        _copy_pages(backup, partial)
        _check_sqlite_copy(partial, backup)
        partial.chmod(0o600)
        if has_data:
            _close_sqlite_log(database, target)
            knows_revoked_keys = _carry_over_revocations(target, partial)
        # Root may be restoring for the service's user.
        with suppress(FileNotFoundError, PermissionError):
            os.chown(partial, target.stat().st_uid, target.stat().st_gid)
        # SQLite would replay the old database's log into the new one.
        for ending in ("-wal", "-shm"):
            Path(f"{target}{ending}").unlink(missing_ok=True)
    return knows_revoked_keys


def _copy_pages(backup: Path, target: Path) -> None:
    # To open a database with a log SQLite makes files beside it, which a read-only folder of backups would not allow.
    address = f"{backup.as_uri()}?{'mode=rw' if Path(f'{backup}-wal').exists() else 'immutable=1'}"
    try:
        with closing(sqlite3.connect(address, uri=True)) as original, closing(sqlite3.connect(target)) as copy:
            original.backup(copy)
            copy.execute("PRAGMA journal_mode=WAL")  # processes that start together could not all switch it on
    except sqlite3.Error as error:
        raise BundlewiseError(f"{backup} could not be copied, and nothing was changed: {error}.") from None


def _carry_over_revocations(old: Path, new: Path) -> bool:
    try:
        with closing(sqlite3.connect(old)) as connection:
            revoked = connection.execute(_REVOKED).fetchall()
    except sqlite3.DatabaseError:
        return False
    with closing(sqlite3.connect(new)) as connection, connection:
        values = [(revoked_at, digest) for digest, revoked_at in revoked]
        connection.executemany("UPDATE api_keys SET revoked_at = ? WHERE digest = ?", values)
    return True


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
    options, last_statement = ["--no-owner", "--no-privileges", f"--schema={schema}"], ""
    if clashing:
        _refuse_postgresql_in_use(database)
        options += ["--clean", "--if-exists"]
        last_statement = _revoking_again(database, schema)
    restore_archive(database, [*options, str(backup)], last_statement)


def _refuse_postgresql_in_use(database: Database) -> None:
    """Locks the offers, and looks whether anyone queues for them. That works under any name, role or pooler."""
    try:
        with database.write() as connection:
            connection.exec_driver_sql("LOCK TABLE offers")
            deadline = time.monotonic() + WATCH_SECONDS
            while time.monotonic() < deadline:
                if connection.scalar(_OTHERS_WANT_THE_OFFERS):
                    raise _in_use(database)
                time.sleep(0.01)
    except ContendedError:
        raise _in_use(database) from None


def _revoking_again(database: Database, schema: str) -> str:
    table = f"{database.dialect.identifier_preparer.quote(schema)}.api_keys"
    with database.read() as connection:
        return ";".join(
            f"UPDATE {table} SET revoked_at = {revoked_at:d} WHERE digest = decode('{digest.hex()}', 'hex')"
            for digest, revoked_at in connection.exec_driver_sql(_REVOKED)
        )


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
