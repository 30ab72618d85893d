"""Runs pg_dump and pg_restore."""

import os
import shutil
import subprocess
from contextlib import closing

from bundlewise.errors import BundlewiseError, ConflictError, NotFoundError
from bundlewise.store.engine.database import Database


def run_tool(name: str, *arguments: str, database: Database | None = None) -> str:
    """Returns the tool's standard output."""
    if not (program := shutil.which(name)):
        raise NotFoundError(f"{name} is not on PATH. Install the PostgreSQL client tools.")
    command, environment = [program, *arguments], dict(os.environ)
    if database:
        _refuse_shared_sessions(database, name)
        address, password = _address_and_password(database)
        command += ["--no-password", f"--dbname={address}"]
        # The password goes by the environment, where other users cannot list it.
        environment |= {"PGPASSWORD": password} if password else {}
    # Under the service's name, a worker would take a slow tool for a stalled transaction, and end it.
    environment.pop("PGAPPNAME", None)
    result = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace", check=False)
    if result.returncode:
        raise BundlewiseError(f"{name} failed, and nothing was changed: {' '.join(result.stderr.split())}")
    return result.stdout


def _address_and_password(database: Database) -> tuple[str, str | None]:
    from psycopg.conninfo import make_conninfo

    given = database.dialect.create_connect_args(database.url)[1]
    left_out = ("password", "context", "application_name", "fallback_application_name")
    return make_conninfo(**{key: value for key, value in given.items() if key not in left_out}), given.get("password")


def _refuse_shared_sessions(database: Database, tool: str) -> None:
    """The tools empty their session's `search_path`. A pooler in transaction mode would hand that to the service.

    Two connections with sessions of their own keep two server processes, in whatever order they are used.
    """
    with closing(database.own_connection()) as one, closing(database.own_connection()) as other:
        turns = (one, one, other, other, one, other) * 3
        seen = {(id(each), each.execute("SELECT pg_backend_pid()").fetchone()[0]) for each in turns}
    if len(seen) != 2 or len({process for _, process in seen}) != 2:
        raise ConflictError(
            f"{database.address} is a pooler in transaction mode, through which {tool} would break the service's "
            "connections. For this command, set BUNDLEWISE_DATABASE_URL to the database's direct address."
        )
