"""What the check of a file finds, by the file's own rows and headers, and what the service says of an import."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from bundlewise.errors import InvalidError, quoted

Severity = Literal["error", "hold", "warning"]

MOST_IN_A_MESSAGE, MOST_LISTED, MOST_COUNTED = 10, 100, 10_000
_OPTION = re.compile(r"`([a-z_]+)`")
# Programs know a refusal by these codes, which are coarser than those of the findings.
_PROBLEM_CODES = {"wrong_currency": "wrong_currency"} | dict.fromkeys(("invalid_cell", "totals_row"), "invalid_row")


class Finding(BaseModel):
    """One thing that the check of a file found."""

    code: str
    severity: Severity = Field(description="An error refuses the file. A hold keeps it from being learned from.")
    detail: str
    row: int | None = Field(None, description="As a spreadsheet numbers it.")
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
    outranked: int = Field(description="Those of its rows that do not count, since a newer import has them too.")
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
    words: list[str] = Field(description="All that it holds, if that is only a few words.")


class FileColumns(BaseModel):
    sheets: list[str]
    sheet: str | None
    header_row: int
    columns: list[FileColumn]
    choices: list[str] = Field(description="The columns of ours that a header can be mapped to.")


class FileError(InvalidError):
    def __init__(self, detail: str, findings: Sequence[Finding], count: int) -> None:
        super().__init__(detail, code=_PROBLEM_CODES.get(findings[0].code))
        self.findings, self.count = findings, count


class Findings:
    """An error is kept once for each cell. Any other finding is kept once for its column, or for what it is `about`."""

    def __init__(self, sheet: str | None = None) -> None:
        self._sheet = sheet
        self.headers: dict[str, str] = {}  # the file's own, by our names for the columns
        self._errors: dict[tuple[int | None, str | None], Finding] = {}
        self._others: dict[tuple[str, str | None], Finding] = {}
        self.doubts: list[Finding] = []
        self.bad_rows: set[int | None] = set()

    def error(self, code: str, detail: str, *, row: int | None = None, column: str | None = None) -> None:
        """Reading goes on, until there are too many."""
        self._add_error(code, detail, row, column)
        if len(self._errors) >= MOST_COUNTED:
            raise self._refused()

    def refusal(self, code: str, detail: str, *, row: int | None = None, column: str | None = None) -> FileError:
        """For an error after which reading cannot go on. It has the earlier errors too."""
        self._add_error(code, detail, row, column)
        return self._refused()

    def withdraw(self, row: int) -> None:
        self._errors = {place: each for place, each in self._errors.items() if each.row != row}

    def raise_errors(self) -> None:
        if self._errors:
            raise self._refused()

    def warn(self, code: str, detail: str, *, row: int | None = None, column: str = "", about: str = "") -> None:
        if (key := (code, column or about)) not in self._others:
            self._others[key] = self._finding("warning", code, detail, row, column)

    def hold(self, code: str, detail: str, *, column: str = "", about: str = "") -> None:
        self._others.setdefault((code, column or about), self._finding("hold", code, detail, None, column))

    def doubt(self, code: str, detail: str, *, column: str = "") -> None:
        """It explains a hold, and is otherwise a warning."""
        self.doubts.append(self._finding("warning", code, detail, None, column))

    @property
    def holds(self) -> list[Finding]:
        """The causes come before their effects."""
        found = [each for each in self._others.values() if each.severity == "hold"]
        effects = [each for each in found if each.code.startswith("price_")]
        return found and [*(each for each in found if each not in effects), *self.doubts, *effects]

    @property
    def warnings(self) -> list[Finding]:
        found = [each for each in self._others.values() if each.severity == "warning"]
        return found if self.holds else [*self.doubts, *found]

    def text(self, finding: Finding) -> str:
        """The finding with its place."""
        row = f"sheet {quoted(self._sheet)}, row {finding.row}" if self._sheet else f"row {finding.row}"
        place = ", ".join([row] * bool(finding.row) + [f"column {finding.header}"] * bool(finding.header))
        return _capitalised(f"{place}: {finding.detail[0].lower()}{finding.detail[1:]}") if place else finding.detail

    def _add_error(self, code: str, detail: str, row: int | None, column: str | None) -> None:
        self._errors.setdefault((row, column or detail), self._finding("error", code, detail, row, column))
        self.bad_rows.add(row)

    def _finding(self, severity: Severity, code: str, detail: str, row: int | None, column: str | None) -> Finding:
        header = self.headers.get(column, column) if column else None
        option = named[1] if (named := _OPTION.search(detail)) else None
        detail = _capitalised(detail) if detail.startswith(("it ", "the ", "a ", "two ", "each ")) else detail
        return Finding(code=code, severity=severity, detail=detail, row=row, header=header, option=option)

    def _refused(self) -> FileError:
        errors = sorted(self._errors.values(), key=lambda each: each.row or 0)
        texts = [self.text(each) for each in errors[:MOST_IN_A_MESSAGE]]
        if more := len(errors) - len(texts):
            texts.append(f"There are {'at least ' * (len(errors) >= MOST_COUNTED)}{more} more errors.")
        return FileError(" ".join(texts), errors[:MOST_LISTED], len(errors))


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]
