"""A program that writes the workbook on its standard input as lines of JSON.

Calamine holds a sheet as a full grid, and aborts if it cannot. Two cells far apart are enough for that, so it runs in
a process of its own, under the limits in its arguments. Each sheet is a line `{"name": …, "visible": …}`, followed by
a line `[number, cells]` for each row that is not empty.
"""

import json
import resource
import sys

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum


def main() -> None:
    memory, output = map(int, sys.argv[1:])
    for kind, most in ((resource.RLIMIT_DATA, memory), (resource.RLIMIT_FSIZE, output), (resource.RLIMIT_CORE, 0)):
        limit = min(each for each in (most, *resource.getrlimit(kind)) if each != resource.RLIM_INFINITY)
        resource.setrlimit(kind, (limit, limit))
    workbook = CalamineWorkbook.from_filelike(sys.stdin.buffer)
    for sheet in workbook.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            print(json.dumps({"name": sheet.name, "visible": sheet.visible == SheetVisibleEnum.Visible}))
            grid = workbook.get_sheet_by_name(sheet.name)
            for number, row in enumerate(grid.iter_rows() if grid.start else (), start=1):
                if row.count("") < len(row):
                    print(json.dumps([number, row], default=str))


if __name__ == "__main__":
    main()
