"""Which addresses a webhook may reach. A tenant must not be able to use the service to look into its network."""

import ipaddress
import socket
from collections.abc import Collection

import httpx

from bundlewise.errors import InvalidError, quoted

# Addresses in these stand for IPv4 ones, which may be private.
_TRANSLATED = [
    ipaddress.ip_network(each) for each in ("::/96", "64:ff9b::/96", "64:ff9b:1::/48", "2002::/16", "fec0::/10")
]


def allowed_hosts(setting: str) -> set[str]:
    return {host.strip("[]").casefold() for host in setting.replace(",", " ").split()}


def read_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        if url.scheme in ("http", "https") and url.host and 0 < (url.port or 1) < 2**16:
            return url
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise InvalidError(f"url: {quoted(text)} is not an address. Write it like https://shop.example/hooks/pricing.")


def addresses_of(url: httpx.URL, allowed: Collection[str]) -> list[str]:
    """The caller must connect to one of these, since the name may resolve differently the next time.

    It raises OSError if the name does not resolve.
    """
    try:
        found = socket.getaddrinfo(url.raw_host.decode(), None, type=socket.SOCK_STREAM)
    except UnicodeError as error:
        raise OSError("the host's name is invalid") from error
    addresses = list(dict.fromkeys(str(each[4][0]) for each in found))
    if url.host.casefold() not in allowed and not all(map(_is_public, addresses)):
        detail = f"url: {quoted(url.host)} has no public address. Use another, or list it in BUNDLEWISE_WEBHOOK_HOSTS."
        raise InvalidError(detail, code="address_not_public")
    return addresses


def _is_public(text: str) -> bool:
    address = ipaddress.ip_address(text)
    if isinstance(address, ipaddress.IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    return address.is_global and not address.is_multicast and not any(address in each for each in _TRANSLATED)
