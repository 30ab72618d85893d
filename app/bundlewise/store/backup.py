import fcntl
import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from bundlewise.errors import BundlewiseError, ConflictError, NotFoundError
from bundlewise.store.engine.database import Database
from bundlewise.store.engine.postgresql_tools import run_tool
from bundlewise.store.migrate import require_stored_format


def back_up(database: Database, target: Path) -> None:
    """Writes a consistent copy of a live database: a SQLite file, or a pg_restore archive."""
    if target.exists():
        raise ConflictError(f"{target} exists already. Choose another name, or remove it first.")
    require_stored_format(database)
    with written_whole(target) as partial:
        if database.is_sqlite:
            copy_sqlite(Path(str(database.url.database)), partial, is_live=True)
        else:
            run_tool("pg_dump", "--format=custom", "--no-owner", f"--file={partial}", database=database)
        partial.chmod(0o600)


@contextmanager
def written_whole(target: Path) -> Iterator[Path]:
    """Yields a file to write, which becomes the target only when all of it is on disk."""
    if not target.parent.is_dir():
        raise NotFoundError(f"There is no folder {target.parent}. Create it first.")
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        partial = Path(folder) / target.name
        yield partial
        _flush(partial)
        partial.replace(target)
    _flush(target.parent)


def copy_sqlite(source: Path, target: Path, *, is_live: bool) -> None:
    # To open a live database SQLite makes files beside it, which a read-only folder of backups would not allow.
    address = f"{source.as_uri()}?{'mode=rw' if is_live else 'immutable=1'}"
    try:
        with closing(sqlite3.connect(address, uri=True)) as original, closing(sqlite3.connect(target)) as copy:
            original.backup(copy)
    except sqlite3.Error as error:
        raise BundlewiseError(f"{source} could not be copied, and nothing was changed: {error}.") from None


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
