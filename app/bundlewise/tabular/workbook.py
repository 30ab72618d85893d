"""Turns a sheet of an .xlsx workbook into CSV, so that both are read in one way."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time
from itertools import islice, repeat
from typing import IO, Any

from bundlewise.errors import BundlewiseError, InvalidError, TooLargeError

MIB = 1 << 20
MOST_UNPACKED = 512 * MIB
MOST_IN_MEMORY = 32 * MIB  # all but the sheets, which are streamed
MOST_ROWS, MOST_CELLS = 1_048_576, 50_000_000
# It stands before a real number with decimals, whose point is then no thousands separator.
EXACT = "\u2063"
UNSAVED = "a formula whose value was never saved"


def is_workbook(file: IO[bytes]) -> bool:
    file.seek(0)
    return file.read(4) == b"PK\x03\x04"


class Workbook:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        with _readable(), zipfile.ZipFile(file) as archive:
            parts = archive.infolist()
            in_memory = sum(
                part.file_size
                for part in parts
                if not re.search(r"/(worksheets|media)/|calcChain|pivotCache", part.filename)
            )
            for size, limit, what in (
                (sum(each.file_size for each in parts), MOST_UNPACKED, "It"),
                (in_memory, MOST_IN_MEMORY, "Its text"),
            ):
                if size > limit:
                    raise TooLargeError(
                        f"The workbook is too large. {what} unpacks past {limit // MIB} MiB. Save it as CSV."
                    )
            self._has_formulas = any(_has_formulas(archive, part) for part in parts if "/worksheets/" in part.filename)
            self._values = self._open(values=True)
        self.sheets = {sheet.title: sheet.sheet_state == "visible" for sheet in self._values.worksheets}

    def write(self, sheet: str, target: IO[bytes], rows: int | None = None) -> None:
        """Each row becomes one line, so that errors can name it."""
        text, cells = io.TextIOWrapper(target, "utf-8", "replace", newline=""), 0
        writer = csv.writer(text)
        with _readable():
            written = _rows(self._open(values=False)[sheet]) if self._has_formulas and not rows else repeat(())
            for number, (row, as_written) in enumerate(
                islice(zip(_rows(self._values[sheet]), written, strict=False), rows)
            ):
                if number >= MOST_ROWS or (cells := cells + len(row)) > MOST_CELLS:
                    raise TooLargeError(f"The sheet has more than {MOST_CELLS} cells. Save it as CSV.")
                texts = [_text(cell.value) for cell in row]
                for index, cell in enumerate(as_written):
                    if cell.data_type == "f" and row[index].value is None and row[index].data_type not in ("s", "str"):
                        texts[index] = UNSAVED
                writer.writerow(texts)
        text.detach()

    def _open(self, *, values: bool) -> Any:
        from openpyxl import load_workbook  # it is large, and most serving processes never need it

        return load_workbook(self._file, read_only=True, data_only=values, keep_links=False)


@contextmanager
def _readable() -> Iterator[None]:
    """A damaged file can make the reader fail in any way."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (BundlewiseError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, 22):
            raise
        raise InvalidError("The file is not a whole .xlsx workbook. Save it again, as .xlsx or CSV.") from None


def _has_formulas(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bool:
    with archive.open(part) as content:
        return any(re.search(rb"[</:]f[ >]", block) for block in iter(lambda: content.read(MIB), b""))


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    return sheet.iter_rows()  # type: ignore[no-any-return]


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # A spreadsheet shows 15 digits, and what lies beyond them is noise.
        shown = float(f"{value:.15g}")
        return str(int(shown)) if shown.is_integer() and abs(shown) < 1e15 else f"{EXACT}{shown!r}"
    if isinstance(value, date | time):
        return value.isoformat()
    return " ".join(str(value).splitlines())
