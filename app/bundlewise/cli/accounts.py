"""Tenants and keys. These commands work on the database that BUNDLEWISE_DATABASE_URL names."""

from enum import StrEnum
from typing import Annotated

import typer

from bundlewise.cli.shared import existing_database, migrated_database, note
from bundlewise.schemas.base import from_micros

tenant = typer.Typer(help="Create, list, limit and delete sellers.", no_args_is_help=True)
key = typer.Typer(help="Create, list and revoke a tenant's keys.", no_args_is_help=True)
Tenant = Annotated[str, typer.Argument(help="The tenant's name.")]


class Role(StrEnum):
    storefront = "storefront"
    viewer = "viewer"
    admin = "admin"


@tenant.command("create")
def create_tenant(name: Tenant) -> None:
    """Create a tenant, and print its admin key. The key cannot be shown again."""
    from bundlewise.accounts import tenants

    with migrated_database() as database:
        typer.echo(tenants.create_tenant(database, name))


@tenant.command("list")
def list_tenants() -> None:
    """List the tenants: name, id (as in the logs), date of creation and rate limit."""
    from bundlewise.accounts import tenants

    with existing_database() as database:
        for each in tenants.list_tenants(database):
            limit = f"{each.rate_limit:g} a second" if each.rate_limit else "no limit of its own"
            typer.echo(f"{each.name}\t{each.tenant_id}\t{_day(each.created_at)}\t{limit}")


@tenant.command("limit")
def limit_tenant(
    name: Tenant,
    rate: Annotated[float, typer.Argument(min=0, max=1e9, help="Requests a second for each process. 0 lifts it.")],
) -> None:
    """Set a tenant's rate limit."""
    from bundlewise.accounts import tenants

    with existing_database() as database:
        tenants.limit_tenant(database, name, rate if rate > 0 else None)


@tenant.command("delete")
def delete_tenant(
    name: Tenant, yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False
) -> None:
    """Delete a tenant with all of its keys, offers, quotes and models."""
    from bundlewise.accounts import tenants

    with existing_database() as database:
        tenants.list_keys(database, name)  # a wrong name fails before the question
        if not yes:
            typer.confirm(f"Delete {name!r} and all of its data for good? (--yes skips this)", abort=True, err=True)
        tenants.delete_tenant(database, name)
    note(f"Deleted {name!r}.")


@key.command("create")
def create_key(
    tenant: Tenant,
    role: Annotated[
        Role, typer.Option(help="A storefront key quotes and reports; a viewer only reads.")
    ] = Role.storefront,
) -> None:
    """Create a key, and print it. It cannot be shown again."""
    from bundlewise.accounts import tenants

    with existing_database() as database:
        typer.echo(tenants.create_key(database, tenant, role.value))


@key.command("list")
def list_keys(tenant: Tenant) -> None:
    """List a tenant's keys: id, role, date of creation and state. A key starts with bw_ and its id."""
    from bundlewise.accounts import tenants

    with existing_database() as database:
        for each in tenants.list_keys(database, tenant):
            state = f"revoked {_day(each.revoked_at)}" if each.revoked_at else "active"
            typer.echo(f"{each.key_id}\t{each.role}\t{_day(each.created_at)}\t{state}")


@key.command("revoke")
def revoke_key(
    tenant: Tenant, key_id: Annotated[str, typer.Argument(help="From `key list`, or the key itself.")]
) -> None:
    """Revoke a key. It stops working everywhere within two seconds."""
    from bundlewise.accounts import tenants

    with existing_database() as database:
        tenants.revoke_key(database, tenant, key_id)
    note("Revoked.")


def _day(time: int) -> str:
    return from_micros(time).date().isoformat()
