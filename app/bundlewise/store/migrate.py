"""Brings a database to this version's format."""

from pathlib import Path

import sqlalchemy as sa

from bundlewise.errors import ConflictError
from bundlewise.store.database import Connection, Database

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the migrations inside the package. A checkout has them at its top.
FOLDER = _PACKAGE / "migrations" if (_PACKAGE / "migrations").is_dir() else _PACKAGE.parents[1] / "migrations"
_LOCK_NUMBER = 0x62756E646C65


def formats() -> list[str]:
    """The revisions that this version knows, oldest first. Each migration's file name starts with its own."""
    return sorted(file.name.partition("_")[0] for file in (FOLDER / "versions").glob("*_*.py"))


def migrate(database: Database) -> bool:
    """Says whether there was anything to do. Processes that start together take turns, in one transaction each."""
    with database.write() as connection:
        if not database.is_sqlite:
            # A transaction's lock, unlike a session's, is safe behind PgBouncer.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK_NUMBER)))
        current = None
        if sa.inspect(connection).has_table("alembic_version"):
            current = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
        if current == formats()[-1]:
            return False
        if current is not None and current not in formats():
            raise ConflictError(
                f"{database.address} has format {current}, from a newer version of Bundlewise. "
                "Upgrade Bundlewise, or restore a backup made with this version."
            )
        _upgrade(connection)
    return True


def _upgrade(connection: Connection) -> None:
    # Alembic would take up memory for the life of every serving process, and is seldom needed.
    from alembic import command, config

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("script_location", str(FOLDER).replace("%", "%%"))
    command.upgrade(settings, "head")
