"""One attempt at a delivery, signed as the Standard Webhooks specification says, to an address that is allowed.

A tenant must not be able to use the service to reach its private network.
"""

import asyncio
import base64
import hmac
import html
import ipaddress
import socket
import ssl
import time
from collections.abc import Collection
from email.utils import mktime_tz, parsedate_tz
from functools import cache
from typing import Any, NamedTuple

import httpx
import orjson

from bundlewise.db.events import Delivery, Webhook
from bundlewise.errors import InvalidError, quoted

# Addresses in these stand for IPv4 ones, which may be private.
_TRANSLATED = [
    ipaddress.ip_network(each) for each in ("::/96", "64:ff9b::/96", "64:ff9b:1::/48", "2002::/16", "fec0::/10")
]

SECRET_PREFIX = "whsec_"
PATIENCE_SECONDS = 10.0
LONGEST_SILENCE_SECONDS = 86_400
_SENTENCES = {
    "alert.raised": "{offer}: {detail}",
    "alert.cleared": "{offer}: the alert {code} has cleared.",
    "offer.paused": "{offer} is paused, so its quotes are at list prices. {detail}",
    "offer.resumed": "{offer} is live again.",
    "prices.changed": "{offer} has new public prices, which hold until {holds_until}.",
    "test": "This is a test of a Bundlewise webhook.",
}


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


class Result(NamedTuple):
    failure: str | None
    status: int | None = None
    retry_after: float = 0  # the seconds of silence that the receiver asked for


def send(webhook: Webhook, delivery: Delivery, allowed: Collection[str]) -> Result:
    """It follows no redirect, and does not read the answer's body."""
    try:
        url = read_url(webhook.url)
        answer = asyncio.run(_post(url, addresses_of(url, allowed), *_signed(webhook, delivery)))
    except InvalidError as error:
        return Result(error.detail)
    except (TimeoutError, httpx.TimeoutException):
        return Result(f"There was no answer within {PATIENCE_SECONDS:g} seconds.")
    except (OSError, httpx.HTTPError) as error:
        return Result(f"It could not be reached ({str(error)[:200] or type(error).__name__}).")
    if answer.is_success:
        return Result(None, answer.status_code)
    silence = min(_seconds_in(answer.headers.get("retry-after", "")), LONGEST_SILENCE_SECONDS)
    return Result(f"It answered with HTTP {answer.status_code}.", answer.status_code, silence)


def _seconds_in(retry_after: str) -> float:
    """The header has a number of seconds, or a date. Anything else asks for nothing."""
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        return max(mktime_tz(date) - time.time(), 0) if (date := parsedate_tz(retry_after)) else 0
    except (ValueError, OverflowError):
        return 0


async def _post(url: httpx.URL, addresses: list[str], body: bytes, headers: dict[str, str]) -> httpx.Response:
    """It is async for the sake of one time limit on the whole exchange."""
    named: dict[str, Any] = {
        "headers": headers | {"Host": url.netloc.decode()},
        "extensions": {"sni_hostname": url.raw_host.decode()},
    }
    limits = httpx.Timeout(None, connect=PATIENCE_SECONDS / 3)
    client = httpx.AsyncClient(verify=_trusted_authorities(), trust_env=False, timeout=limits)
    async with asyncio.timeout(PATIENCE_SECONDS), client as http:
        for address in addresses:
            try:
                async with http.stream("POST", url.copy_with(host=address), content=body, **named) as answer:
                    return answer
            except (httpx.ConnectError, httpx.ConnectTimeout):
                if address == addresses[-1]:
                    raise
    raise OSError("the host has no address")


@cache
def _trusted_authorities() -> ssl.SSLContext:
    """Loading them costs far more than a delivery does. SSL_CERT_FILE may name an operator's own."""
    return httpx.create_ssl_context()


def _signed(webhook: Webhook, delivery: Delivery) -> tuple[bytes, dict[str, str]]:
    body = orjson.dumps({"text": _for_slack(delivery.event)} if webhook.format == "slack" else delivery.event)
    secret, timestamp = base64.b64decode(webhook.secret.removeprefix(SECRET_PREFIX)), str(int(time.time()))
    signature = hmac.digest(secret, f"{delivery.event_id}.{timestamp}.".encode() + body, "sha256")
    return body, {
        "Content-Type": "application/json",
        "webhook-id": delivery.event_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }


def _for_slack(event: dict[str, Any]) -> str:
    return html.escape(_SENTENCES[event["type"]].format_map(event["data"]).strip(), quote=False)
