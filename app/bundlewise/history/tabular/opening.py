"""Opens a file as a table, whether it is text or a workbook."""

from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import IO

from bundlewise.history.tabular.table import Options, Table, Wanted

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def open_table(
    file: IO[bytes], names: Sequence[str], words: Collection[str], options: Options, wanted: Wanted, *, only_look: bool
) -> AbstractContextManager[Table]:
    """`only_look` reads just a workbook's first rows, and accepts a mapping that does not fit the header."""
    file.seek(0)
    if file.read(4) in (_ZIP, _OLD_OFFICE):
        from bundlewise.history.tabular.sheets import open_sheet  # openpyxl is large, and most processes never need it

        return open_sheet(file, names, options, wanted, only_look=only_look)
    return nullcontext(Table(file, names, words, options, wanted, only_look=only_look))
