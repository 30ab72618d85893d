"""Turns a workbook's sheet into CSV, so that both are read in one way."""

import codecs
import csv
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from errno import EINVAL
from typing import IO

from bundlewise.errors import BundlewiseError, InvalidError
from bundlewise.history.tabular.options import HEADER_WITHIN_LINES
from bundlewise.history.tabular.package import MOST_UNPACKED, too_large

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384


class Places:
    """Records cell positions, but only enough to find the first below any header."""

    def __init__(self) -> None:
        self.rows: defaultdict[int, list[int]] = defaultdict(list)

    def add(self, column: int, row: int) -> None:
        if len(self.rows[column]) <= HEADER_WITHIN_LINES:
            self.rows[column].append(row)

    def first_below(self, column: int, header: int) -> int | None:
        return min((row for row in self.rows.get(column, ()) if row > header), default=None)


@dataclass
class Notes:
    """Holds what is lost in conversion to CSV. Columns count from 0, and rows from 1."""

    unsaved: Places = field(default_factory=Places)  # formulas without a value
    zeros: Places = field(default_factory=Places)  # formulas whose 0 may only stand in for a value
    computed: Places = field(default_factory=Places)  # the other formulas
    merged: Places = field(default_factory=Places)
    hidden: Places = field(default_factory=Places)  # rows, under column 0
    signs: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))

    def first_unsaved(self, column: int, header: int) -> int | None:
        if row := self.unsaved.first_below(column, header):
            return row
        return None if self.computed.first_below(column, header) else self.zeros.first_below(column, header)


class Workbook(ABC):
    sheets: list[str]
    visible: list[str]
    epoch: datetime
    caveat: str | None = None  # what cannot be read of its format

    @abstractmethod
    def rows(self, sheet: str, notes: Notes) -> Iterator[tuple[int, list[str]]]:
        """Each row's number, and its cells as text."""

    def write(self, sheet: str, target: IO[bytes], rows: int | None = None) -> Notes:
        """Writes the sheet as CSV. Line numbers match row numbers, so that errors can name them."""
        writer, notes, lines = csv.writer(codecs.getwriter("utf-8")(target, "replace")), Notes(), 0
        with readable():
            for number, texts in self.rows(sheet, notes):
                if rows and number > rows:
                    break
                if not lines < number <= MOST_ROWS:
                    raise ValueError("the rows are out of order")
                target.write(b"\n" * (number - lines - 1))
                writer.writerow(texts)
                if target.tell() > MOST_UNPACKED:
                    raise too_large("its sheet", MOST_UNPACKED)
                lines = number
        return notes


@contextmanager
def readable() -> Iterator[None]:
    """A damaged file can make the reader fail in any way."""
    try:
        yield
    except (BundlewiseError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, EINVAL):  # the disk's fault, not the file's
            raise
        raise InvalidError(
            "The file is a damaged workbook, has a password, or is no workbook. Save it again, as .xlsx or CSV.",
            code="damaged_workbook",
        ) from None
