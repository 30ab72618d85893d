from fastapi import Response

from bundlewise.api.routing import Shared, Who, keyed_router
from bundlewise.webhooks import managing
from bundlewise.webhooks.schemas import Delivery, Webhook, WebhookList, WebhookSettings

router = keyed_router("Webhooks")


@router.get("/webhooks", response_model_exclude_unset=True)
def list_webhooks(caller: Who, services: Shared) -> WebhookList:
    return WebhookList(webhooks=managing.list_webhooks(services.database, caller))


@router.put(
    "/webhooks/{name}", response_model_exclude_unset=True, responses={201: {"model": Webhook, "description": "Created"}}
)
def put_webhook(name: str, body: WebhookSettings, response: Response, caller: Who, services: Shared) -> Webhook:
    """Creates or changes a webhook, and enables it. Only the first answer has the secret that signs its deliveries."""
    webhook = managing.put_webhook(services.database, caller, name, body, services.settings.webhook_hosts)
    response.status_code = 201 if webhook.secret else 200
    return webhook


@router.get("/webhooks/{name}", response_model_exclude_unset=True)
def get_webhook(name: str, caller: Who, services: Shared) -> Webhook:
    """A webhook with its latest deliveries."""
    return managing.get_webhook(services.database, caller, name)


@router.delete("/webhooks/{name}", status_code=204)
def delete_webhook(name: str, caller: Who, services: Shared) -> None:
    managing.delete_webhook(services.database, caller, name)


@router.post("/webhooks/{name}/secret")
def replace_webhook_secret(name: str, caller: Who, services: Shared) -> Webhook:
    """Makes a new secret, which signs every attempt from now on. Only this answer has it."""
    return managing.replace_secret(services.database, caller, name)


@router.post("/webhooks/{name}/test")
def test_webhook(name: str, caller: Who, services: Shared) -> Delivery:
    """Sends a sample event now, and says how it went."""
    return managing.try_webhook(services.database, caller, name, services.settings.webhook_hosts)
