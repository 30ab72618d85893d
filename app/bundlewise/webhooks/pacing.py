"""When a receiver may be sent to, as the Standard Webhooks specification and Slack's rate limit say."""

from http import HTTPStatus

from bundlewise.schemas.base import SECOND
from bundlewise.store import webhooks
from bundlewise.store.engine.database import Connection, real_time
from bundlewise.store.webhooks import Delivery, Webhook
from bundlewise.webhooks.sending import Result

SLACK_GAP = SECOND
# A receiver that answers with one of these gets a rest from all events, even if it asks for none.
OVERLOADED, REST = (429, 502, 503, 504), 2 * SECOND


def take_turn(connection: Connection, webhook: Webhook) -> int:
    """Gives the time at which to send to a locked webhook, and keeps all other processes from sending too near it."""
    start = max(real_time(), webhook.quiet_until)
    if webhook.format == "slack":
        webhooks.put(connection, webhook._replace(quiet_until=start + SLACK_GAP))
    return start


def settle(connection: Connection, tried: Webhook, delivery: Delivery, result: Result) -> bool:
    """Stores how an attempt went, and does as the receiver asked. False if the webhook has since moved or gone."""
    webhook, now = webhooks.locked(connection, tried.key), real_time()
    if not webhook or webhook.destination != tried.destination:
        return False
    webhooks.record(connection, webhook.key, delivery)
    silence = max(
        round(result.retry_after * SECOND),
        REST if result.status in OVERLOADED else 0,
        SLACK_GAP if webhook.format == "slack" else 0,
    )
    if silence:
        webhook = webhook._replace(quiet_until=max(webhook.quiet_until, now + silence))
    if result.status == HTTPStatus.GONE:
        webhook = webhook._replace(is_disabled=True)
        webhooks.drop_all(connection, webhook.key, "The webhook was disabled.")
    elif not result.failure and delivery.event["type"] == "test":
        webhook = webhook._replace(is_disabled=False)
    webhooks.put(connection, webhook)
    return True
