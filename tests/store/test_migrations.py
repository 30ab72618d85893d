from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from bundlewise.cli.shared import migrated_database
from bundlewise.errors import InvalidError
from bundlewise.store.database import Database
from bundlewise.store.migrate import FOLDER, formats, migrate
from bundlewise.store.tables import metadata
from tests.support.processes import run_command


def test_the_migrations_match_the_tables(database_url):
    with migrated_database(database_url) as database, database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
    assert formats() == [script.revision for script in ScriptDirectory(str(FOLDER)).walk_revisions()][::-1]


def test_the_tenant_leads_every_key():
    keys = [key for table in metadata.tables.values() for key in (table.primary_key, *table.foreign_key_constraints)]
    assert {next(iter(key.columns)).name for key in keys} == {"tenant_id"}


def test_replicas_that_start_together_migrate_once(database_url):
    def start(_):
        with closing(Database(database_url)) as database:
            return migrate(database)

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(start, range(4))) == [False, False, False, True]


def test_a_database_from_a_newer_version_is_refused(database_url):
    with migrated_database(database_url) as database, database.write() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    result = run_command("serve", "--port=0", database_url=database_url)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "newer version" in result.stderr


def test_commits_wait_for_the_disk(database_url):
    with migrated_database(database_url) as database, closing(database.own_connection()) as connection:
        setting, durable = ("PRAGMA synchronous", 2) if database.is_sqlite else ("SHOW synchronous_commit", "on")
        assert connection.execute(setting).fetchone() == (durable,)


def test_addresses_are_taken_as_hosting_providers_print_them():
    assert (
        Database("postgres://user:secret@host:5433/name?sslmode=require").address
        == "postgresql://user:***@host:5433/name"
    )
    for wrong in ("mysql://host/name", "sqlite://", "bundlewise.db"):
        with pytest.raises(InvalidError, match="BUNDLEWISE_DATABASE_URL"):
            Database(wrong)
