"""Commands that run or look after the service."""

import gc
import os
import signal
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bundlewise.cli import processes as children
from bundlewise.cli.shared import migrated_database, note, opened_database
from bundlewise.client.session import is_loopback
from bundlewise.errors import UnavailableError
from bundlewise.logs import configure_logs, log
from bundlewise.settings import load_settings

if TYPE_CHECKING:
    from bundlewise.db.database import Database


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 8000,
    processes: Annotated[int, typer.Option(min=1, help="How many serving processes to run.")] = 1,
    worker: Annotated[bool, typer.Option(help="Run a worker beside them.")] = True,
    test_clock: Annotated[
        bool, typer.Option("--test-clock", help="Let PUT /clock move time forward. For a database without real quotes.")
    ] = False,
) -> None:
    """Migrate the database, then serve the API and the dashboard until SIGTERM or Ctrl-C."""
    children.spare_memory()

    from bundlewise.cli import server
    from bundlewise.db import clock

    os.environ["BUNDLEWISE_TEST_CLOCK"] = str(test_clock)
    os.environ["BUNDLEWISE_LOOPBACK_ONLY"] = str(is_loopback(host))
    configure_logs(load_settings().log_level)
    port = children.usable_port(host, port)
    children.allow_many_connections()
    children.exit_on_sigterm()
    children.end_with_parent()
    os.environ[children.PARENT_VARIABLE] = str(os.getpid())
    with ExitStack() as stack:
        if processes > 1:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="bundlewise-metrics-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        with migrated_database(say=lambda message: log.warning("database_created", detail=message)) as database:
            clock.choose(database, is_test=test_clock)
            log.info("serving", url=f"http://{host}:{port}", database=database.address, processes=processes)
        if worker:
            stack.enter_context(children.worker_beside())
        with suppress(KeyboardInterrupt):
            server.run(host, port, processes)


def worker() -> None:
    """Learn from feedback until SIGTERM or Ctrl-C. Any number of workers may run."""
    stopping = threading.Event()

    def stop(*_: object) -> None:
        stopping.set()
        children.end_soon()

    for each in (signal.SIGTERM, signal.SIGINT):
        signal.signal(each, stop)
    children.end_with_parent()
    children.spare_memory()
    os.nice(10)  # where it shares a machine, quotes come first

    from threadpoolctl import threadpool_limits

    from bundlewise.db import migrate as migrations
    from bundlewise.webhooks.courier import delivering
    from bundlewise.worker import Worker

    settings = load_settings()
    configure_logs(settings.log_level)
    gc.set_threshold(50_000)  # a batch of quotes is thousands of objects, none of them in a cycle
    with opened_database() as database, threadpool_limits(1):
        migrations.refuse_other_encodings(database)
        # It may have started just before the first `serve`. If it is in the wrong place, it must create nothing.
        if migrations.stored_format(database) is None:
            log.warning("no_database_yet", database=database.address)
            while migrations.stored_format(database) is None:
                if stopping.wait(0.25):
                    return
        migrations.migrate(database)
        log.info("working", database=database.address)
        with delivering(database, settings.webhook_hosts):
            Worker(database, settings.retention).run(lambda: stopping.is_set() or _is_superseded(database))
        if not stopping.is_set():
            log.error("superseded", detail="A newer version of Bundlewise has migrated the database. Upgrade this too.")
            stopping.wait()  # if it exited, it would be started again and again


def _is_superseded(database: "Database") -> bool:
    from bundlewise.db.migrate import is_superseded

    with suppress(UnavailableError), database.read() as connection:
        return is_superseded(connection)
    return False


def migrate() -> None:
    """Create the database, or bring it to this version's format. `serve` does so too."""
    with migrated_database() as database:
        note(f"{database.address} is up to date.")


def backup(file: Annotated[Path, typer.Argument(help="A new file to write.")]) -> None:
    """Copy the database while it is in use: a SQLite file, or for PostgreSQL an archive of pg_dump's."""
    from bundlewise.db.backup import back_up

    with opened_database() as database:
        back_up(database, file)
        note(f"Wrote a copy of {database.address} to {file}.")


def restore(
    file: Annotated[Path, typer.Argument(help="A file that `bundlewise backup` wrote.")],
    replace: Annotated[bool, typer.Option("--replace", help="Discard what the database holds now.")] = False,
) -> None:
    """Put a backup in place, with the service stopped. It is all or nothing."""
    from bundlewise.db.backup import restore_backup

    with opened_database() as database:
        if not restore_backup(database, file, replace=replace):
            note("Warning: the old database could not be read. Revoke again any key that was revoked since the backup.")
        note(f"Restored {file} to {database.address}.")
