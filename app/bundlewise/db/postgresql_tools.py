"""Runs pg_dump, pg_restore and psql."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import IO, Any

from bundlewise.db.database import Database
from bundlewise.errors import BundlewiseError, ConflictError, NotFoundError

# From version 17, pg_restore begins with this, which older servers refuse.
_UNKNOWN_TO_OLDER_SERVERS = b"SET transaction_timeout = 0;\n"


def run_tool(name: str, *arguments: str, database: Database | None = None) -> str:
    """Returns the tool's standard output."""
    with tempfile.TemporaryFile() as errors:
        with _start(name, arguments, database, stdout=subprocess.PIPE, stderr=errors) as tool:
            output, _ = tool.communicate()
        if tool.returncode:
            raise _failure(name, errors)
    return output.decode(errors="replace")


def restore_archive(database: Database, arguments: Sequence[str], last_statement: str) -> None:
    """Passes pg_restore's script to psql, in one transaction that is committed only if all of it has arrived."""
    psql_arguments = "--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1"
    with tempfile.TemporaryFile() as errors:
        with (
            suppress(BrokenPipeError),  # psql has stopped at an error
            _start(
                "psql", psql_arguments, database, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=errors
            ) as psql,
            _start("pg_restore", ("--file=-", *arguments), None, stdout=subprocess.PIPE, stderr=errors) as script,
        ):
            assert psql.stdin
            assert script.stdout
            psql.stdin.write(b"BEGIN; SET LOCAL synchronous_commit = on;\n")
            psql.stdin.writelines(line for line in script.stdout if line != _UNKNOWN_TO_OLDER_SERVERS)
            if script.wait() == 0:
                psql.stdin.write(f"{last_statement}; COMMIT;\n".encode())
        if psql.wait() or script.wait():
            raise _failure("The restore", errors)


def _start(name: str, arguments: Sequence[str], database: Database | None, **streams: Any) -> "subprocess.Popen[bytes]":
    if not (program := shutil.which(name)):
        raise NotFoundError(f"{name} is not on PATH. Install the PostgreSQL client tools.")
    command, environment = [program, *arguments], dict(os.environ)
    if database:
        _refuse_shared_sessions(database, name)
        address, password = _address_and_password(database)
        command += ["--no-password", f"--dbname={address}"]
        # The password goes by the environment, where other users cannot list it.
        environment |= {"PGPASSWORD": password} if password else {}
    return subprocess.Popen(command, env=environment, **streams)


def _failure(what: str, errors: IO[bytes]) -> BundlewiseError:
    errors.seek(0)
    message = " ".join(errors.read().decode(errors="replace").split())
    return BundlewiseError(f"{what} failed, and nothing was changed: {message}")


def _address_and_password(database: Database) -> tuple[str, str | None]:
    from psycopg.conninfo import make_conninfo

    given = database.dialect.create_connect_args(database.url)[1]
    left_out = ("password", "context", "fallback_application_name")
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
