"""What the service says of imported history."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

Severity = Literal["error", "hold", "warning"]


class Finding(BaseModel):
    """One thing that the check of a file found."""

    code: str
    severity: Severity = Field(description="An error refuses the file. A hold keeps it from being learned from.")
    detail: str
    row: int | None = Field(None, description="A sheet's row, or a text file's line, counted from 1.")
    header: str | None = Field(None, description="As the file has it.")
    option: str | None = Field(None, description="The option that settles it.")


class ImportResult(BaseModel):
    import_id: str = Field(description="Empty for a dry run.")
    imported: int
    skipped: int = Field(description="Rows that are excluded, have no outcome, or were imported before.")
    replaced: int = Field(0, description="Those of the imported rows that correct an earlier import's.")
    held: bool = Field(description="It is stored, but not learned from. The findings say why.")
    warnings: list[str] = Field(description="The findings as text.")
    findings: list[Finding] = []
    prices: dict[str, str] | None = Field(None, description="For a dry run: a typical customer's, once it is learned.")
    prices_before: dict[str, str] | None = None


class Import(BaseModel):
    import_id: str
    name: str | None = Field(None, description="Of its file.")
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
    header_row: int
    columns: list[FileColumn]
    choices: list[str] = Field(description="The columns of ours that a header can be mapped to.")
