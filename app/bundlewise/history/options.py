from typing import Literal

from pydantic import Field

from bundlewise.history.tabular.table import Options


class ImportOptions(Options):
    blank_outcome: Literal["unknown", "declined"] = Field("unknown", description="What it means beside a price.")
    trust: bool = Field(False, description="Learn from the file even if it would be held.")
    dry_run: bool = Field(False, description="Store nothing, and answer with the prices that would result.")
