"""The hosts and paths that requests go to."""

from ipaddress import ip_address
from urllib.parse import quote

from bundlewise.client.exceptions import NotFoundError


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def path_part(name: str) -> str:
    """Refuses a name that would lead to another route. Escaping is no help, since servers and proxies undo it."""
    if name in ("", ".", "..") or "/" in name:
        raise NotFoundError(404, "not_found", f"{name!r} cannot be looked up in an address. Check the name or id.")
    return quote(name, safe="")
