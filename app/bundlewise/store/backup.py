import fcntl
import os
import sqlite3
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from bundlewise.errors import BundlewiseError, ConflictError, NotFoundError
from bundlewise.store.engine.database import Database
from bundlewise.store.engine.postgresql_tools import run_tool
from bundlewise.store.migrate import require_stored_format

# It waits until its input is closed, which happens however the process that started it ends.
_REMOVE_AFTERWARDS = ("/bin/sh", "-c", 'read -r line; rm -rf -- "$0"')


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
