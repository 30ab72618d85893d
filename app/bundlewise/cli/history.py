"""Commands that import and export history through a running service."""

import sys
from collections.abc import Iterable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import IO, Annotated

import typer
from rich.progress import DownloadColumn

from bundlewise.cli.shared import Key, Offer, ReadingKey, Url, note, progress_bar
from bundlewise.client import Client, InvalidRequestError


class DecimalMark(StrEnum):
    point = "point"
    comma = "comma"


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


class BlankOutcome(StrEnum):
    unknown = "unknown"
    declined = "declined"


class PricePer(StrEnum):
    total = "total"
    unit = "unit"


class Tax(StrEnum):
    included = "included"
    excluded = "excluded"


class RepeatedIds(StrEnum):
    add = "add"
    once = "once"


Calendar = Annotated[bool, typer.Option("--calendar", help="The file is the calendar, with a row for each stock.")]


def import_history(
    offer: Offer,
    file: Annotated[Path, typer.Argument(help="A CSV file or a workbook, with a row for each offer or booking.")],
    url: Url = None,
    key: Key = None,
    sheet: Annotated[str | None, typer.Option(help="Of a workbook. By default, the one that fits best.")] = None,
    columns: Annotated[
        str | None, typer.Option(help='JSON from your headers to ours, as in {"Rate": "room_price"}.')
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1250, if the guess is wrong.")] = None,
    decimal: Annotated[DecimalMark | None, typer.Option(help="Settles whether 1,234 is a thousand.")] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="Settles what 01/02/2026 means.")] = None,
    blank_outcome: Annotated[BlankOutcome | None, typer.Option(help="What it means beside a price.")] = None,
    header_row: Annotated[int | None, typer.Option(help="Counted from 1, if the wrong one is taken.")] = None,
    price_per: Annotated[PricePer | None, typer.Option(help="Whether a price is for the whole quantity.")] = None,
    tax: Annotated[Tax | None, typer.Option(help="Whether prices have tax in them.")] = None,
    words: Annotated[
        str | None, typer.Option(help='JSON that says what words mean, as in {"Result": {"Lost": "no"}}.')
    ] = None,
    repeated_ids: Annotated[
        RepeatedIds | None, typer.Option(help="Whether a booking's rows with one stay are rooms, or instalments.")
    ] = None,
    calendar: Calendar = False,
    trust: Annotated[bool, typer.Option("--trust", help="Learn from the file even if it would be held.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Store nothing, and show the prices that would result.")
    ] = False,
) -> None:
    """Import past offers, bookings or the calendar. It is all or nothing, and a file counts once."""
    given = {
        "name": None if calendar else "".join(filter(str.isprintable, file.name)),
        "words": words,
        "repeated_ids": repeated_ids,
        "sheet": sheet,
        "header_row": header_row,
        "price_per": price_per,
        "tax": tax,
        "columns": columns,
        "encoding": encoding,
        "decimal": decimal,
        "date_order": date_order,
        "blank_outcome": blank_outcome,
        "trust": trust,
        "dry_run": dry_run,
    }
    with file.open("rb") as source, Client(url, key) as client:
        client.get_offer(offer)  # a wrong name or key fails before the upload
        with progress_bar(DownloadColumn()) as progress:
            task = progress.add_task("Sending", total=file.stat().st_size)

            def pieces() -> Iterator[bytes]:
                while piece := source.read(1 << 18):
                    yield piece
                    progress.advance(task, len(piece))
                progress.add_task("Reading and learning", total=None)

            options = {name: str(value) for name, value in given.items() if value}
            try:
                if calendar:
                    result = client.import_calendar(offer, source.read(), **options)
                else:
                    result = client.import_history(offer, pieces(), **options)
            except InvalidRequestError as error:
                error.detail = _with_flags(error.detail, given)
                raise
    for warning in result["warnings"]:
        note(f"Warning: {_with_flags(warning, given)}")
    if calendar:
        typer.echo(f"Changed {result['changed']} rows of the calendar.")
        return
    rows = f"{result['imported']} rows and skipped {result['skipped']}"
    if dry_run:
        typer.echo(
            f"A dry run {'held' if result['held'] else 'read'} {rows}. Nothing was stored. For a typical customer:"
        )
        when = "if it is trusted" if result["held"] else "after the import"
        for name, price in result["prices"].items():
            typer.echo(f"  {name}: {result['prices_before'][name]} now, {price} {when}")
    else:
        typer.echo(f"{'Held' if result.get('held') else 'Imported'} {rows}. Import id: {result['import_id']}")


def _with_flags(message: str, options: Iterable[str]) -> str:
    for option in options:
        message = message.replace(f"`{option}`", f"--{option.replace('_', '-')}")
    return message


def export_history(
    offer: Offer,
    url: Url = None,
    key: ReadingKey = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A file, instead of standard output.")] = None,
    calendar: Calendar = False,
) -> None:
    """Export an offer's imported rows and quotes as CSV, with the outcomes as the learner reads them."""

    def download(target: IO[bytes]) -> None:
        with Client(url, key) as client:
            client.get_offer(offer)
            with progress_bar(DownloadColumn()) as progress:
                task = progress.add_task("Exporting", total=None)
                for piece in client.export_calendar(offer) if calendar else client.export_history(offer):
                    progress.advance(task, target.write(piece))

    if output is None:
        download(sys.stdout.buffer)
        return
    from bundlewise.db.backup import written_whole

    with written_whole(output) as partial, partial.open("wb") as target:
        download(target)
