"""Tenants, keys and customers."""

from enum import StrEnum
from typing import Annotated

import typer

from bundlewise.cli.shared import Key, Url, existing_database, migrated_database, note
from bundlewise.client import Client
from bundlewise.times import from_micros

tenant = typer.Typer(help="Create, list, limit and delete sellers.", no_args_is_help=True)
key = typer.Typer(help="Create, name, list and revoke a tenant's keys.", no_args_is_help=True)
Tenant = Annotated[str, typer.Argument(help="The tenant's name.")]
KeyId = Annotated[str, typer.Argument(help="From `key list`, or the key itself.")]


class Role(StrEnum):
    storefront = "storefront"
    viewer = "viewer"
    admin = "admin"


@tenant.command("create")
def create_tenant(name: Tenant) -> None:
    """Create a tenant, and print its admin key. The key cannot be shown again."""
    from bundlewise import accounts

    with migrated_database() as database:
        typer.echo(accounts.create_tenant(database, name))


@tenant.command("list")
def list_tenants() -> None:
    """List the tenants: name, id (as in the logs), date of creation and rate limits."""
    from bundlewise import accounts

    with existing_database() as database:
        for each in accounts.list_tenants(database):
            rates = {"a second": each.request_limit, "quotes a second": each.quote_limit}
            limits = ", ".join(f"{rate:g} {unit}" for unit, rate in rates.items() if rate) or "no limit of its own"
            typer.echo(f"{each.name}\t{each.tenant_id}\t{_day(each.created_at)}\t{limits}")


@tenant.command("offers")
def list_offers(name: Tenant) -> None:
    """List a tenant's offers: name and id (as in the logs and metrics)."""
    from bundlewise import accounts

    with existing_database() as database:
        for each in accounts.list_offers(database, name):
            typer.echo(f"{each.name}\t{each.key.offer_id}")


@tenant.command("limit")
def limit_tenant(
    name: Tenant,
    rate: Annotated[float | None, typer.Argument(min=0, max=1e9, help="Requests a second.")] = None,
    quotes: Annotated[float | None, typer.Option(min=0, max=1e9, help="Quotes a second, in batches too.")] = None,
) -> None:
    """Set a tenant's rate limits, which hold in each process. 0 lifts one."""
    from bundlewise import accounts

    with existing_database() as database:
        accounts.limit_tenant(database, name, rate, quotes)


@tenant.command("delete")
def delete_tenant(
    name: Tenant, yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False
) -> None:
    """Delete a tenant with all of its keys, offers, quotes and models."""
    from bundlewise import accounts

    with existing_database() as database:
        accounts.list_keys(database, name)  # a wrong name fails before the question
        if not yes:
            typer.confirm(f"Delete {name!r} and all of its data for good? (--yes skips this)", abort=True, err=True)
        accounts.delete_tenant(database, name)
    note(f"Deleted {name!r}.")


@key.command("create")
def create_key(
    tenant: Tenant,
    role: Annotated[
        Role, typer.Option(help="A storefront key quotes and reports; a viewer only reads.")
    ] = Role.storefront,
    name: Annotated[str | None, typer.Option(help="Whose it is, or what it is for.")] = None,
) -> None:
    """Create a key, and print it. It cannot be shown again."""
    from bundlewise import accounts

    with existing_database() as database:
        typer.echo(accounts.create_key(database, tenant, role.value, name))


@key.command("list")
def list_keys(tenant: Tenant) -> None:
    """List a tenant's keys: id, role, date of creation, state and name. A key starts with bw_ and its id."""
    from bundlewise import accounts

    with existing_database() as database:
        for each in accounts.list_keys(database, tenant):
            state = f"revoked {_day(each.revoked_at)}" if each.revoked_at else "active"
            typer.echo(
                f"{each.key_id}\t{each.role}\t{_day(each.created_at)}\t{state}"
                + (f"\t{each.name}" if each.name else "")
            )


@key.command("name")
def name_key(
    tenant: Tenant, key_id: KeyId, name: Annotated[str, typer.Argument(help="Whose it is, or what it is for.")]
) -> None:
    """Give a key a name, which the dashboard shows."""
    from bundlewise import accounts

    with existing_database() as database:
        accounts.name_key(database, tenant, key_id, name)


@key.command("revoke")
def revoke_key(tenant: Tenant, key_id: KeyId) -> None:
    """Revoke a key. It stops working everywhere within two seconds."""
    from bundlewise import accounts

    with existing_database() as database:
        accounts.revoke_key(database, tenant, key_id)
    note("Revoked.")


def _day(time: int) -> str:
    return from_micros(time).date().isoformat()


def erase(
    customer: Annotated[str, typer.Argument(help="The id that the storefront sends as `customer`.")],
    url: Url = None,
    key: Key = None,
) -> None:
    """Erase a customer's id and covariates from all offers, for good. Totals stand, and refunds still work."""
    with Client(url, key) as client:
        count = client.erase_customer(customer)
    typer.echo(f"Erased the customer's data from {count} {'quote' if count == 1 else 'quotes'}.")
