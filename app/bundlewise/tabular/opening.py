"""Opens a file as a table, whether it is text or a workbook."""

import io
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO

from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.tabular.table import HEADER_WITHIN_LINES, Options, Table
from bundlewise.tabular.workbook import Workbook, is_workbook


@contextmanager
def open_table(
    file: IO[bytes], wanted: Sequence[str], words: Collection[str], options: Options, *, only_look: bool = False
) -> Iterator[Table]:
    """With `only_look`, a workbook's first rows are enough, and so is a header that has none of the wanted names."""
    if not is_workbook(file):
        yield Table(file, wanted, words, options, any_header=only_look)
        return
    workbook, options = Workbook(file), options.model_copy(update={"encoding": "utf-8"})
    sheet, *others = _sheets_to_read(workbook, wanted, options)
    with tempfile.TemporaryFile() as text:
        workbook.write(sheet, text, 2 * HEADER_WITHIN_LINES if only_look else None)
        table = Table(text, wanted, words, options, sheet=sheet, any_header=only_look)
        table.sheets = list(workbook.sheets)
        if others:
            table.warnings.append(
                f"Only the sheet {quoted(sheet)} was read. These have its columns too: {', '.join(map(quoted, others))}. "
                "To import one of them, send the file again with `sheet`."
            )
        yield table


def _sheets_to_read(workbook: Workbook, wanted: Sequence[str], options: Options) -> list[str]:
    """The one that was asked for, or else the visible ones whose headers have most of the wanted columns."""
    if options.sheet is not None:
        for name in workbook.sheets:
            if name.strip().casefold() == options.sheet.strip().casefold():
                return [name]
        raise InvalidError(
            f"sheet: the workbook has no {quoted(options.sheet)}. {suggestion(options.sheet, workbook.sheets)}"
        )
    scores = {}
    for name in (name for name, is_visible in workbook.sheets.items() if is_visible):
        workbook.write(name, top := io.BytesIO(), HEADER_WITHIN_LINES + 1)
        scores[name] = 0, top.getvalue().count(b"\n")
        with suppress(InvalidError):
            table = Table(top, wanted, (), options, sheet=name, any_header=True)
            if table.columns and next(table.rows(), None):
                scores[name] = len(table.columns), 0
    if not scores:
        raise InvalidError("The workbook has no visible sheet. Name one with `sheet`.")
    best = [name for name, score in scores.items() if score == max(scores.values())]
    return best if scores[best[0]][0] else best[:1]
