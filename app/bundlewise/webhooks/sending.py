"""One attempt at a delivery, signed as the Standard Webhooks specification says."""

import asyncio
import base64
import hmac
import html
import ssl
import time
from collections.abc import Collection
from functools import cache
from typing import Any

import httpx
import orjson

from bundlewise.errors import InvalidError
from bundlewise.store.webhooks import Delivery, Webhook
from bundlewise.webhooks.addresses import addresses_of, read_url

SECRET_PREFIX = "whsec_"
PATIENCE_SECONDS = 10.0
_SENTENCES = {
    "alert.raised": "{offer}: {detail}",
    "alert.cleared": "{offer}: the alert {code} has cleared.",
    "offer.paused": "{offer} is paused, so its quotes are at list prices. {detail}",
    "offer.resumed": "{offer} is live again.",
    "prices.changed": "{offer} has new public prices, which hold until {holds_until}.",
    "test": "This is a test of a Bundlewise webhook.",
}


def send(webhook: Webhook, delivery: Delivery, allowed: Collection[str]) -> str | None:
    """Returns why it failed, or None. It follows no redirect, and reads no more of the answer than its status."""
    try:
        url = read_url(webhook.url)
        status = asyncio.run(_post(url, addresses_of(url, allowed), *_signed(webhook, delivery)))
    except InvalidError as error:
        return error.detail
    except (TimeoutError, httpx.TimeoutException):
        return f"There was no answer within {PATIENCE_SECONDS:g} seconds."
    except (OSError, httpx.HTTPError) as error:
        return f"It could not be reached ({str(error)[:200] or type(error).__name__})."
    return None if 200 <= status < 300 else f"It answered with HTTP {status}."


async def _post(url: httpx.URL, addresses: list[str], body: bytes, headers: dict[str, str]) -> int:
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
                    return answer.status_code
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
