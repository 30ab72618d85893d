"""Where a tenant's events are sent."""

from datetime import datetime
from typing import Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

from bundlewise.validation import Request

EventType = Literal["alert.raised", "alert.cleared", "offer.paused", "offer.resumed", "prices.changed"]
WebhookState = Literal["untried", "working", "failing", "disabled"]


class WebhookSettings(Request):
    model_config = ConfigDict(json_schema_extra={"examples": [{"url": "https://shop.example/hooks/pricing"}]})

    url: str = Field(max_length=2000, description="Its address must be public, unless the operator allows its host.")
    events: list[EventType] = Field(list(get_args(EventType)), min_length=1, max_length=20)
    format: Literal["standard", "slack"] = "standard"


class Delivery(BaseModel):
    id: str = Field(description="Its `webhook-id`, which stays the same across attempts.")
    type: str
    offer: str | None
    created_at: datetime
    state: Literal["pending", "delivered", "failed"] = Field(description="A failed one has been given up or dropped.")
    attempts: int
    failure: str | None = Field(description="Why the latest attempt failed, or why none was made.")
    next_attempt_at: datetime | None


class Webhook(BaseModel):
    name: str
    url: str = Field(description="A viewer key sees only its host, since the rest may be a secret.")
    events: list[str]
    format: str
    state: WebhookState = Field(description="How its present address has answered. A 410 disables it.")
    secret: str | None = Field(None, description="Only when it is new. It signs the deliveries.")
    deliveries: list[Delivery] = Field(description="The latest, newest first.")


class WebhookList(BaseModel):
    webhooks: list[Webhook]
