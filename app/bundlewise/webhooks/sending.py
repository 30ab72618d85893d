"""One attempt at a delivery, signed as the Standard Webhooks specification says."""

import asyncio
import base64
import hmac
import html
import ssl
import time
from collections.abc import Collection
from email.utils import mktime_tz, parsedate_tz
from functools import cache
from typing import Any, NamedTuple

import httpx
import orjson

from bundlewise.errors import InvalidError
from bundlewise.store.webhooks import Delivery, Webhook
from bundlewise.webhooks.addresses import addresses_of, read_url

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
