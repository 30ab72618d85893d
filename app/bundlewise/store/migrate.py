"""Brings a database to this version's format."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from bundlewise.errors import ConflictError
from bundlewise.store.database import Database

_PACKAGE = Path(__file__).resolve().parents[1]
_LOCK_NUMBER = 0x62756E646C65


def alembic_config() -> Config:
    """A wheel carries the migrations inside the package. A checkout has them at its top."""
    in_wheel = _PACKAGE / "migrations"
    folder = in_wheel if in_wheel.is_dir() else _PACKAGE.parents[1] / "migrations"
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def migrate(database: Database) -> bool:
    """Says whether there was anything to do. Processes that start together take turns, in one transaction each."""
    config = alembic_config()
    scripts = ScriptDirectory.from_config(config)
    with database.write() as connection:
        if not database.is_sqlite:
            # A transaction's lock, unlike a session's, is safe behind PgBouncer.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK_NUMBER)))
        current = MigrationContext.configure(connection).get_current_revision()
        if current == scripts.get_current_head():
            return False
        if current is not None and current not in {script.revision for script in scripts.walk_revisions()}:
            raise ConflictError(
                f"{database.address} has format {current}, from a newer version of Bundlewise. "
                "Upgrade Bundlewise, or restore a backup made with this version."
            )
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
    return True
