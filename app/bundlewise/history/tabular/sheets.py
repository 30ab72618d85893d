"""Chooses a workbook's sheet, and opens it as a table."""

import io
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.history.tabular.table import ENOUGH_NAMES, HEADER_WITHIN_LINES, Options, Table
from bundlewise.history.tabular.workbook import Notes, Workbook

TOP_ROWS = 2 * HEADER_WITHIN_LINES
LONGER_THAN_A_SUMMARY = 30


@contextmanager
def open_sheet(file: IO[bytes], wanted: Sequence[str], options: Options, *, only_look: bool) -> Iterator[Table]:
    workbook, options = Workbook(file), options.model_copy(update={"encoding": "utf-8"})
    sheet, *others = _candidates(workbook, wanted, options) if not options.sheet else [_named(workbook, options.sheet)]
    with tempfile.TemporaryFile() as text:
        notes = workbook.write(sheet, text, TOP_ROWS if only_look else None)
        try:
            table = Table(text, wanted, (), options, sheet=sheet, any_header=only_look)
            table.sheets, table.day_zero, table.signs = workbook.sheets, workbook.epoch.date(), notes.signs
            if others:
                table.warnings.append(
                    f"Only the sheet {quoted(sheet)} was read. These have columns of the offer too: "
                    f"{', '.join(map(quoted, others[:20]))}. To import one, send the file again with `sheet`."
                )
            if not only_look:
                _check_notes(table, notes)
            yield table
        except InvalidError as error:
            detail = error.detail
            if detail.startswith("Line "):
                detail = f"Sheet {quoted(sheet)}, row {detail.removeprefix('Line ')}"
            elif len(workbook.sheets) > 1 and not options.sheet:
                detail += f" The sheet {quoted(sheet)} was read. For another, set `sheet`."
            raise InvalidError(detail, code=error.code) from None


def _named(workbook: Workbook, asked: str) -> str:
    for name in (asked, *workbook.sheets):
        if name in workbook.sheets and name.strip().casefold() == asked.strip().casefold():
            return name
    raise InvalidError(f"sheet: the workbook has no {quoted(asked)}. {suggestion(asked, workbook.sheets)}")


def _candidates(workbook: Workbook, wanted: Sequence[str], options: Options) -> list[str]:
    """Ranks the visible sheets by their wanted columns. If none has any, returns the largest."""
    if not workbook.visible:
        raise InvalidError("The workbook has no visible sheet. Name one with `sheet`.")
    options.renamed(wanted)  # raises for a bad mapping, which no sheet is to blame for
    scores, sizes = {}, {}
    for name in workbook.visible:
        workbook.write(name, top := io.BytesIO(), TOP_ROWS)
        try:
            table = Table(top, wanted, (), options, sheet=name, any_header=True)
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
    for name, index in table.columns.items():
        if row := notes.first_unsaved(index, table.header_line):
            raise InvalidError(
                f"Line {row}, column {name}: it has a formula whose value was never saved. "
                "Open the workbook in a spreadsheet program, recalculate it, and save it.",
                code="invalid_row",
            )
        if row := notes.merged.first_below(index, table.header_line):
            table.warnings.append(
                f"{name} has cells that are merged across rows, as in row {row}. Only the first row of each has the "
                "value. If it holds for them all, unmerge the cells and fill it down."
            )
