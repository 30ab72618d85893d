"""Commands about a seller's customers."""

from typing import Annotated

import typer

from bundlewise.cli.shared import Key, Url
from bundlewise.client import Client


def erase(
    customer: Annotated[str, typer.Argument(help="The id that the storefront sends as `customer`.")],
    url: Url = None,
    key: Key = None,
) -> None:
    """Erase a customer's id and covariates from all offers, for good. Totals stand, and refunds still work."""
    with Client(url, key) as client:
        count = client.erase_customer(customer)
    typer.echo(f"Erased the customer's data from {count} {'quote' if count == 1 else 'quotes'}.")
