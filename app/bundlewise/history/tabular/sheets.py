"""Chooses a workbook's sheet, and opens it as a table."""

import io
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO
from zipfile import is_zipfile

from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.history.tabular.converted import Converted
from bundlewise.history.tabular.header import ENOUGH_NAMES
from bundlewise.history.tabular.options import HEADER_WITHIN_LINES, Options
from bundlewise.history.tabular.package import Package
from bundlewise.history.tabular.table import Table, Wanted
from bundlewise.history.tabular.workbook import Notes, Workbook, readable
from bundlewise.history.tabular.xlsx import Xlsx

TOP_ROWS = 2 * HEADER_WITHIN_LINES
LONGER_THAN_A_SUMMARY = 30


@contextmanager
def open_sheet(
    file: IO[bytes], names: Sequence[str], options: Options, wanted: Wanted, *, only_look: bool
) -> Iterator[Table]:
    with tempfile.TemporaryFile() as scratch, tempfile.TemporaryFile() as text:
        workbook, options = _open(file, scratch), options.model_copy(update={"encoding": "utf-8"})
        sheet, *others = [_named(workbook, options.sheet)] if options.sheet else _candidates(workbook, names, options)
        notes = workbook.write(sheet, text, TOP_ROWS if only_look else None)
        table = Table(text, names, (), options, wanted, sheet=sheet, only_look=only_look)
        table.sheets, table.day_zero, table.signs = workbook.sheets, workbook.epoch.date(), notes.signs
        if others:
            table.findings.warn(
                "other_sheets",
                f"Only the sheet {quoted(sheet)} was read. These have columns of the offer too: "
                f"{', '.join(map(quoted, others[:20]))}. To import one, send the file again with `sheet`.",
            )
        if workbook.caveat:
            table.findings.warn("formats_unread", workbook.caveat)
        if not only_look:
            _check_notes(table, notes)
        yield table


def _open(file: IO[bytes], scratch: IO[bytes]) -> Workbook:
    with readable():
        file.seek(0)
        # An .xls workbook may hold a small zip archive, so the file's start decides.
        if file.read(2) == b"PK" and is_zipfile(file) and "_rels/.rels" in (package := Package(file)):
            main_part = dict(package.links("").values())["officeDocument"]
            if not main_part.endswith(".bin"):
                return Xlsx(package, main_part)
        return Converted(file, scratch)


def _named(workbook: Workbook, asked: str) -> str:
    for name in (asked, *workbook.sheets):
        if name in workbook.sheets and name.strip().casefold() == asked.strip().casefold():
            return name
    raise InvalidError(f"sheet: the workbook has no {quoted(asked)}. {suggestion(asked, workbook.sheets)}")


def _candidates(workbook: Workbook, names: Sequence[str], options: Options) -> list[str]:
    """Ranks the visible sheets by how many of our columns they have. If none has any, returns the largest."""
    if not workbook.visible:
        raise InvalidError("The workbook has no visible sheet. Name one with `sheet`.")
    options.renamed(names)  # raises for a bad mapping, which no sheet is to blame for
    scores, sizes = {}, {}
    for name in workbook.visible:
        workbook.write(name, top := io.BytesIO(), TOP_ROWS)
        try:
            table = Table(top, names, (), options, sheet=name, only_look=True)
            rows = sum(1 for _ in table.rows())
        except InvalidError:
            continue
        sizes[name] = rows * len(table.header)
        if rows and len(table.columns) >= ENOUGH_NAMES:
            scores[name] = len(table.columns), rows >= LONGER_THAN_A_SUMMARY
    return sorted(scores, key=scores.__getitem__, reverse=True) or [
        max(workbook.visible, key=lambda n: sizes.get(n, 0))
    ]


def _check_notes(table: Table, notes: Notes) -> None:
    findings = table.findings
    for name, index in table.columns.items():
        if row := notes.first_unsaved(index, table.header_line):
            advice = "Open the workbook in a spreadsheet program, recalculate it, and save it."
            detail = f"it has a formula whose value was never saved. {advice}"
            raise findings.refusal("unsaved_formula", detail, row=row, column=name)
        if row := notes.merged.first_below(index, table.header_line):
            advice = "If it holds for them all, unmerge the cells and fill it down."
            detail = f"it has cells that are merged across rows. Only the first row of each has the value. {advice}"
            findings.warn("merged_cells", detail, row=row, column=name)
    if row := notes.hidden.first_below(0, table.header_line):
        detail = "it is the first of the rows that are hidden or filtered out. They were read too. If they should not "
        findings.warn("hidden_rows", f"{detail}count, delete them.", row=row)
