"""Turns a workbook's sheet into CSV, so that both are read in one way."""

import codecs
import csv
import posixpath
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time
from errno import EINVAL
from functools import partial
from typing import IO, Any, NamedTuple, Self
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from defusedxml.ElementTree import fromstring, iterparse
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.datetime import from_excel
from openpyxl.utils.escape import unescape

from bundlewise.errors import BundlewiseError, InvalidError, TooLargeError
from bundlewise.files.tabular.header import HEADER_WITHIN_LINES
from bundlewise.files.tabular.table import EXACT

MIB = 1 << 20
MOST_UNPACKED = 512 * MIB
MOST_AT_ONCE = 4 * MIB  # XML held in memory: a row, or the list of sheets
MOST_PARTS = 10_000

_EAST_ASIAN_DATES = dict.fromkeys((*range(27, 37), *range(50, 59)), "yyyy-mm-dd")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_SIGN = re.compile(r'\[\$([^\]-]+)|"([^"]+)"|\[[^\]]*\]|[_*].|([$€£¥₹₩]|\b[A-Z]{3}\b)')
# The letters of CHF or USD would pass for hours, seconds and days. A date's format has no such digits.
_DIGITS = re.compile(r"#|(?<![sS0][.,])(?<!0)0|^0")
MOST_STYLES = 70_000  # more than Excel allows

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384


def too_large(what: str, limit: int) -> TooLargeError:
    return TooLargeError(
        f"The workbook is too large: {what} unpacks past the limit of {limit // MIB} MiB. Split it, or save it as CSV."
    )


class Package(ZipFile):
    def __init__(self, file: IO[bytes]) -> None:
        file.seek(0)
        # Count the directory entries by their signature first, since opening builds an object for each.
        if sum(block.count(b"PK\x01\x02") for block in iter(partial(file.read, MIB), b"")) > MOST_PARTS:
            raise TooLargeError(f"The workbook has more than {MOST_PARTS} parts. Save its sheet as CSV.")
        super().__init__(file)
        # A part is never read past its stated size, so a false one gains nothing.
        if sum(part.file_size for part in self.filelist) > MOST_UNPACKED:
            raise too_large("it", MOST_UNPACKED)
        if any(part.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for part in self.filelist):
            raise BadZipFile("no workbook is compressed like this")
        self._parts = {_plain(part.filename): part for part in self.filelist}

    def __contains__(self, name: str) -> bool:
        return _plain(name) in self._parts

    def getinfo(self, name: str) -> ZipInfo:
        return self._parts[_plain(name)]

    def links(self, name: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that this one refers to, by the reference's id."""
        folder, own = posixpath.split(_plain(name))
        return {
            link.get("Id"): (link.get("Type").rpartition("/")[2], _plain(link.get("Target"), folder))
            for link in self.xml(f"{folder}/_rels/{own}.rels")
        }

    def xml(self, name: str) -> Any:
        with self.open(name) as part:
            return fromstring(_Rationed(part).read())

    def elements(self, name: str, depth: int) -> Iterator[tuple[str, Any]]:
        """Yields each XML element at `depth` with its parent's name, and then frees it."""
        with self.open(name) as part:
            source, parents = _Rationed(part), []
            for event, element in iterparse(source, ("start", "end")):
                if event == "start":
                    parents.append(element)
                    continue
                parents.pop()
                if len(parents) == depth:
                    yield parents[-1].tag.rpartition("}")[2], element
                    parents[-1].remove(element)
                    source.held = 0


def _plain(name: str, folder: str = "") -> str:
    """Programs differ in the case and the slashes of the parts' names."""
    return posixpath.normpath(posixpath.join("/", folder, name.replace("\\", "/"))).lstrip("/").lower()


class _Rationed:
    def __init__(self, part: IO[bytes]) -> None:
        self._part, self.held = part, 0

    def read(self, size: int = MOST_AT_ONCE + 1) -> bytes:
        data = self._part.read(size)
        self.held += len(data)
        if self.held > MOST_AT_ONCE:
            raise too_large("a single row or setting", MOST_AT_ONCE)
        return data


class Format(NamedTuple):
    is_date: bool = False
    is_duration: bool = False
    is_percent: bool = False
    digits: int = 0  # the zero-padded width, as in 00042
    sign: str = ""  # what is shown beside the number, such as a currency

    @classmethod
    def of(cls, code: str) -> Self:
        bare, signs = _LITERAL.sub("", code), _SIGN.findall(code.replace("\\", ""))
        sign = next(filter(None, ("".join(found).strip() for found in signs)), "")
        is_date = is_date_format(bare) and not _DIGITS.search(re.sub(r"\[[^\]]*\]", "", bare.split(";")[0]))
        digits = len(code) if re.fullmatch("0{2,30}", code) else 0
        return cls(is_date, is_timedelta_format(bare), "%" in bare, digits, sign)


def read_formats(package: Package, part: str) -> dict[int, Format]:
    """Maps style numbers to formats. openpyxl's reader would refuse a file for one odd font or colour."""
    # Built-in currency formats show the viewer's local sign, so it is ignored.
    formats = {key: Format.of(code)._replace(sign="") for key, code in (BUILTIN_FORMATS | _EAST_ASIAN_DATES).items()}
    styles: list[int] = []
    for parent, element in package.elements(part, 2):
        if parent == "numFmts" and len(formats) < MOST_STYLES:
            formats[int(element.attrib["numFmtId"])] = Format.of(element.get("formatCode", "")[:255])
        elif parent == "cellXfs" and len(styles) < MOST_STYLES:
            styles.append(int(element.get("numFmtId", 0)))
    return {style: formats[key] for style, key in enumerate(styles) if key in formats}


def cell_text(value: object, shown: Format, epoch: datetime) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if not shown.is_date:
            return _number(value, shown)
        with suppress(OverflowError, ValueError):
            value = from_excel(value, epoch, timedelta=shown.is_duration)
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    return " ".join(unescape(str(value)).replace(EXACT, "").splitlines())


def _number(value: float, shown: Format) -> str:
    # A spreadsheet shows 15 digits, and what lies beyond them is noise.
    if shown.is_percent:
        return f"{EXACT}{100 * value:.15G}%"
    text = str(value) if isinstance(value, int) else f"{value:.15G}"
    return text.zfill(shown.digits) if text.isdigit() else f"{EXACT}{text}"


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
            "The file is a damaged workbook, has a password, or is of a kind or size that cannot be read. "
            "Save it again, as .xlsx or CSV.",
            code="damaged_workbook",
        ) from None
