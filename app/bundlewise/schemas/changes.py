"""The record of what was done to an offer."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from bundlewise.schemas.base import Request


class ChangesOptions(Request):
    before: int | None = Field(None, ge=1, lt=2**31, description="The last `number` of the page before.")
    limit: int = Field(200, ge=1, le=1000)


class Change(BaseModel):
    number: int
    time: datetime
    kind: str = Field(
        description="created, edited, paused, resumed, imported, import_deleted, voided, erased, or upgraded for the "
        "start of an older offer's record."
    )
    key_id: str | None = Field(description="Null for what the service did by itself.")
    key_name: str | None = Field(description="That key's name, if it has one.")
    detail: str
    definition: dict[str, Any] = Field(description="The offer as it then stood. It can be PUT back.")


class ChangeList(BaseModel):
    changes: list[Change] = Field(description="Newest first.")
