"""The `bundlewise` command. Commands import what they need when they run, so that --help is quick."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from bundlewise import client
from bundlewise.cli import accounts, history, offers, running, simulating
from bundlewise.errors import BundlewiseError

app = typer.Typer(
    help="Learns when to bundle a product with its extras, and what to charge. Start with `bundlewise demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(simulating.demo)
app.command()(running.serve)
app.command()(running.worker)
app.command()(running.migrate)
app.command()(running.backup)
app.command()(running.restore)
app.add_typer(accounts.tenant, name="tenant")
app.add_typer(accounts.key, name="key")
app.add_typer(offers.offer, name="offer")
app.command()(offers.status)
app.command()(accounts.erase)
app.command()(simulating.simulate)
app.command()(simulating.compare)
app.command("import")(history.import_history)
app.command("export")(history.export_history)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"bundlewise {version('bundlewise')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version, and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        app(prog_name="bundlewise")
    except (BundlewiseError, client.BundlewiseError) as error:
        cause = getattr(error, "cause", None)
        sys.exit(f"Error: cannot use {cause}. Check BUNDLEWISE_DATABASE_URL." if cause else f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: {error.filename}: {error.strerror}." if error.filename else f"Error: {error}.")
