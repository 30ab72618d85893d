"""What the service says of imported history."""

from datetime import datetime

from pydantic import BaseModel, Field


class ImportResult(BaseModel):
    import_id: str
    imported: int
    skipped: int = Field(description="Rows that are excluded, have no outcome, or were imported before.")
    warnings: list[str]


class Import(BaseModel):
    import_id: str
    rows: int
    created_at: datetime


class ImportList(BaseModel):
    imports: list[Import]
