"""Opens a file as a table, whether it is text or a workbook."""

from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import IO

from bundlewise.errors import InvalidError
from bundlewise.history.tabular.table import Options, Table

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def open_table(
    file: IO[bytes], wanted: Sequence[str], words: Collection[str], options: Options, *, only_look: bool = False
) -> AbstractContextManager[Table]:
    """`only_look` reads just a workbook's first rows, and accepts a header with no wanted names."""
    file.seek(0)
    if (start := file.read(4)) == _ZIP:
        from bundlewise.history.tabular.sheets import open_sheet  # openpyxl is large, and most processes never need it

        return open_sheet(file, wanted, options, only_look=only_look)
    if start == _OLD_OFFICE:
        raise InvalidError("The file is an .xls workbook, or has a password. Save it as .xlsx without one, or as CSV.")
    return nullcontext(Table(file, wanted, words, options, any_header=only_look))
