"""What several commands use."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, TextColumn, TimeElapsedColumn

from bundlewise.settings import load_settings

if TYPE_CHECKING:
    from bundlewise.store.database import Database

Url = Annotated[str | None, typer.Option(envvar="BUNDLEWISE_URL", help="The service's address.")]
MarketName = Annotated[str, typer.Argument(help="A built-in market, such as airline or hotel, or a market file.")]
Customers = Annotated[int, typer.Option(min=1, max=5_000_000, help="How many customers come.")]
Key = Annotated[str | None, typer.Option(envvar="BUNDLEWISE_KEY", help="An admin key.")]


@contextmanager
def migrated_database(address: str | None = None) -> Iterator["Database"]:
    from sqlalchemy.exc import DBAPIError

    from bundlewise.store.database import Database, DatabaseAwayError
    from bundlewise.store.migrate import migrate

    with closing(Database(address or load_settings().database_url)) as database:
        try:
            migrate(database)
        except DBAPIError as error:  # it is not a database, say, or its tables are another program's
            raise DatabaseAwayError(database.address, error) from None
        yield database


def progress_bar(count: ProgressColumn) -> Progress:
    """On standard error, so that standard output holds only the result."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), count, TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), redirect_stdout=False)


def note(message: str) -> None:
    typer.echo(message, err=True)
