"""Parses database URLs as providers print them and people type them. No message shows a password."""

import re
from pathlib import Path
from urllib.parse import parse_qsl, unquote

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError

from bundlewise.errors import InvalidError, quoted, suggestion

_POSTGRESQL = re.compile(r"postgres(?:ql)?(?:\+\w+)?://(.*)", re.DOTALL)
_SERVER = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:\[\]]*))(?::(?P<port>\d{0,5}))?")
# Prisma, Supabase and others add these for their own drivers. They change nothing for this one.
_OF_OTHER_DRIVERS = frozenset(
    ("pgbouncer", "supa", "connection_limit", "pool_timeout", "statement_cache_size", "prepare_threshold")
)


def parse_address(address: str) -> sa.URL:
    if match := _POSTGRESQL.fullmatch(address.strip()):
        return _parse_postgresql(match[1])
    try:
        url = sa.make_url(address)
    except (ArgumentError, ValueError):
        raise _malformed() from None
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise _malformed()
    return url.set(drivername="sqlite", database=str(Path(str(url.database)).expanduser().resolve()))


def printable(url: sa.URL) -> str:
    """Omits the password, and the parameters, which may hold one."""
    if url.drivername == "sqlite":
        return f"sqlite:///{url.database}"
    servers = {name: url.query[name] for name in ("host", "port") if name in url.query}
    return unquote(url.set(drivername="postgresql", query=servers).render_as_string())


def _parse_postgresql(address: str) -> sa.URL:
    """SQLAlchemy's own parser takes one server only, and ends a password at its first `@`."""
    from psycopg.pq import Conninfo

    known = sorted(option.keyword.decode() for option in Conninfo.get_defaults())
    # Both a password and a parameter's value may hold an `@`, so the last one before the parameters counts.
    parameter = re.search(rf"[?&](?:{'|'.join(known)})=", address)
    end_of_login = address.rfind("@", 0, parameter.start() if parameter else None)
    user, _, password = address[: max(end_of_login, 0)].partition(":")
    place, _, query = address[end_of_login + 1 :].partition("?")
    servers, _, name = place.partition("/")
    hosts, ports = zip(*map(_host_and_port, servers.split(",")), strict=True)

    parameters = _parameters(query, known)
    if len(hosts) > 1:
        parameters = {"host": (",".join(hosts),), "port": (",".join(port or "5432" for port in ports),)} | parameters
        hosts = ports = ("",)
    if "," in ",".join(parameters.get("host", ())):
        # Otherwise the first server that answers is taken, even if it is a standby.
        parameters.setdefault("target_session_attrs", ("read-write",))
    url = sa.URL.create(
        "postgresql+psycopg",
        username=unquote(user) or None,
        password=unquote(password) or None,
        host=hosts[0] or None,
        port=int(ports[0]) if ports[0] else None,
        database=unquote(name) or None,
        query={key: values if key == "host" and len(values) > 1 else values[-1] for key, values in parameters.items()},
    )
    try:
        url.get_dialect()().create_connect_args(url)
    except ArgumentError:  # the hosts and ports among the parameters do not go together
        raise _malformed() from None
    return url


def _host_and_port(server: str) -> tuple[str, str]:
    if not (match := _SERVER.fullmatch(server)):
        raise _malformed()
    return unquote(match["ipv6"] or match["name"]), match["port"] or ""


def _parameters(query: str, known: list[str]) -> dict[str, tuple[str, ...]]:
    parameters: dict[str, tuple[str, ...]] = {}
    # As for libpq, a + stands for itself, as it may in a password. Only in `options` is it taken for a space.
    kept = "&".join(each if each.startswith("options=") else each.replace("+", "%2B") for each in query.split("&"))
    for name, value in parse_qsl(kept):
        if (name, value) == ("ssl", "true"):
            name, value = "sslmode", "require"
        if name in known:
            parameters[name] = (*parameters.get(name, ()), value)
        elif name not in _OF_OTHER_DRIVERS and (name, value) != ("schema", "public"):
            # Ignoring a misspelt `sslmode` would send the data unencrypted.
            remedy = "Use options=-csearch_path%3DNAME." if name == "schema" else suggestion(name, known)
            raise InvalidError(f"BUNDLEWISE_DATABASE_URL: PostgreSQL has no parameter {quoted(name)}. {remedy}")
    return parameters


def _malformed() -> InvalidError:
    return InvalidError("BUNDLEWISE_DATABASE_URL: use sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME.")
