"""What the service says of imported history."""

from datetime import datetime

from pydantic import BaseModel, Field


class ImportResult(BaseModel):
    import_id: str = Field(description="Empty for a dry run.")
    imported: int
    skipped: int = Field(description="Rows that are excluded, have no outcome, or were imported before.")
    held: bool = Field(description="It is stored, but not learned from. The warnings say why.")
    warnings: list[str]
    prices: dict[str, str] | None = Field(None, description="For a dry run: a typical customer's, after the import.")
    prices_before: dict[str, str] | None = None


class Import(BaseModel):
    import_id: str
    rows: int
    created_at: datetime
    held: bool
    held_for: str | None = Field(description="Why it is not learned from, and what to do.")


class ImportList(BaseModel):
    imports: list[Import]


class FileColumn(BaseModel):
    number: int = Field(description="Counted from 1.")
    header: str
    read_as: str | None
    examples: list[str]


class FileColumns(BaseModel):
    sheets: list[str]
    sheet: str | None
    columns: list[FileColumn]
    choices: list[str] = Field(description="The columns of ours that a header can be mapped to.")
