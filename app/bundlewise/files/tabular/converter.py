"""A program that writes the sheets of the workbook on its standard input as CSV, one after another.

Calamine holds a sheet as a full grid, and aborts if it cannot. Two cells far apart are enough for that, so it runs in
a process of its own. Its arguments are the descriptor to write to, and the limits for its memory and its output. It
prints a list of the sheets as JSON.
"""

import csv
import json
import os
import resource
import sys
from contextlib import suppress

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

# It stands before a real number, whose point is then no thousands separator.
EXACT = "\u2063"
MOST_MERGED = 1000


def text_of(value: object) -> str:
    if type(value) is str:
        return " ".join(value.replace(EXACT, "").splitlines())
    if type(value) is float:  # a spreadsheet shows 15 digits, and what lies beyond them is noise
        return text if (text := f"{value:.15G}").isdigit() else EXACT + text
    return str(value)


def main() -> None:
    descriptor, memory, output = map(int, sys.argv[1:])
    for kind, most in ((resource.RLIMIT_DATA, memory), (resource.RLIMIT_FSIZE, output), (resource.RLIMIT_CORE, 0)):
        with suppress(ValueError):  # the limit is lower already, or macOS does not have it
            resource.setrlimit(kind, (most, most))
    workbook, sheets = CalamineWorkbook.from_filelike(sys.stdin.buffer), []
    with os.fdopen(descriptor, "w", encoding="utf-8", newline="") as target:
        for sheet in (each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet):
            grid, start = workbook.get_sheet_by_name(sheet.name), target.tell()
            csv.writer(target).writerows(map(text_of, row) for row in (grid.iter_rows() if grid.start else ()))
            merged = [(top + 1, left) for (top, left), (bottom, _) in grid.merged_cell_ranges or () if top < bottom]
            is_visible = sheet.visible == SheetVisibleEnum.Visible
            sheets.append((sheet.name, is_visible, start, target.tell(), sorted(merged)[:MOST_MERGED]))
            del grid
    print(json.dumps(sheets))


if __name__ == "__main__":
    main()
