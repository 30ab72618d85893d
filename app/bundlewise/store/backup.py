"""A consistent copy of a live database."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

from bundlewise.errors import BundlewiseError, ConflictError, NotFoundError
from bundlewise.store.database import Database


def back_up(database: Database, target: Path) -> None:
    """A SQLite file, or for PostgreSQL an archive for pg_restore. The target appears only when it is whole."""
    if target.exists():
        raise ConflictError(f"{target} exists already. Choose another name, or remove it first.")
    if not target.parent.is_dir():
        raise NotFoundError(f"There is no folder {target.parent}. Create it first.")
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        partial = Path(folder) / target.name
        (_copy_sqlite if database.is_sqlite else _dump_postgresql)(database, partial)
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.chmod(0o600)
        partial.replace(target)


def _copy_sqlite(database: Database, target: Path) -> None:
    source = Path(str(database.url.database))
    if not source.is_file():
        raise NotFoundError(f"There is no database at {source}. Check BUNDLEWISE_DATABASE_URL.")
    try:
        with closing(sqlite3.connect(source)) as live, closing(sqlite3.connect(target)) as copy:
            live.backup(copy)
    except sqlite3.Error as error:
        raise BundlewiseError(f"The backup failed: {error}.") from None


def _dump_postgresql(database: Database, target: Path) -> None:
    if not (program := shutil.which("pg_dump")):
        raise NotFoundError("pg_dump is not on PATH. Install the PostgreSQL client tools.")
    # The password goes by the environment, where other users cannot list it.
    address = database.url._replace(drivername="postgresql", password=None).render_as_string()
    password = {"PGPASSWORD": str(database.url.password)} if database.url.password else {}
    command = [program, "--format=custom", "--no-owner", "--no-password", f"--file={target}", address]
    result = subprocess.run(command, env=os.environ | password, capture_output=True, text=True, check=False)
    if result.returncode:
        raise BundlewiseError(f"The backup failed: {' '.join(result.stderr.split())}")
