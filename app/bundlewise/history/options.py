from typing import Literal

from pydantic import Field

from bundlewise.history.tabular.options import Options


class ImportOptions(Options):
    name: str | None = Field(None, max_length=255, pattern=r"^[^\x00-\x1f]*$", description="Of the file, for the list.")
    blank_outcome: Literal["unknown", "declined"] = Field("unknown", description="What it means beside a price.")
    price_per: Literal["total", "unit"] | None = Field(None, description="Whether a price is for the whole quantity.")
    tax: Literal["included", "excluded"] | None = Field(
        None, description="Whether prices have tax in them. By default they do, unless their header says otherwise."
    )
    trust: bool = Field(False, description="Learn from the file even if it would be held.")
    dry_run: bool = Field(False, description="Store nothing, and answer with the prices that would result.")
