"""What several commands use."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, TextColumn, TimeElapsedColumn

from bundlewise.settings import load_settings

if TYPE_CHECKING:
    from bundlewise.db.database import Database

Url = Annotated[str | None, typer.Option(envvar="BUNDLEWISE_URL", help="The service's address.")]
MarketName = Annotated[str, typer.Argument(help="A built-in market, such as airline or hotel, or a market file.")]
Customers = Annotated[int, typer.Option(min=1, max=5_000_000, help="How many customers come.")]
Key = Annotated[str | None, typer.Option(envvar="BUNDLEWISE_KEY", help="An admin key.")]
ReadingKey = Annotated[str | None, typer.Option(envvar="BUNDLEWISE_KEY", help="An admin or viewer key.")]
Offer = Annotated[str, typer.Argument(help="The offer's name.")]


def note(message: str) -> None:
    typer.echo(message, err=True)


@contextmanager
def opened_database(address: str | None = None) -> Iterator["Database"]:
    """As it is found. By default it is the one that BUNDLEWISE_DATABASE_URL names."""
    from sqlalchemy.exc import DBAPIError

    from bundlewise.db.database import Database
    from bundlewise.db.failures import DatabaseAwayError

    with closing(Database(address or load_settings().database_url)) as database:
        try:
            yield database
        except DBAPIError as error:  # it is not a database, say, or its tables are another program's
            raise DatabaseAwayError(database.address, error) from error


@contextmanager
def migrated_database(address: str | None = None, say: Callable[[str], object] = note) -> Iterator["Database"]:
    """For the commands that may create a database. They say so, unless they chose its address themselves."""
    from bundlewise.db.migrate import migrate, stored_format

    with opened_database(address) as database:
        is_new = stored_format(database) is None
        if migrate(database) and is_new and address is None:
            say(f"Created a new database at {database.address}. To use another, set BUNDLEWISE_DATABASE_URL.")
        yield database


@contextmanager
def existing_database() -> Iterator["Database"]:
    from bundlewise.db.migrate import migrate, require_stored_format

    with opened_database() as database:
        require_stored_format(database)
        migrate(database)
        yield database


def progress_bar(count: ProgressColumn) -> Progress:
    """On standard error, so that standard output holds only the result."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), count, TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
