"""A file's lines, decoded and checked, and the text of its cells and headers."""

import codecs
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from itertools import chain, count
from typing import IO

from bundlewise.errors import InvalidError, quoted
from bundlewise.files.findings import Findings

# A spreadsheet would run a cell that starts with one of these. An apostrophe in front makes it text.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "'")
# A spreadsheet that expects semicolons or tabs ignores our quotation marks, and starts a cell after each of these.
_AFTER_A_SEPARATOR, _BEFORE_A_RISK = r"(?<=[;\t\r\n])", r"""(?=[\s"]*+[=+\-@'])"""
_INNER_RISK = re.compile(_AFTER_A_SEPARATOR + _BEFORE_A_RISK)
_INNER_APOSTROPHE = re.compile(f"{_AFTER_A_SEPARATOR}'{_BEFORE_A_RISK}")

_SAMPLED_BLOCK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an .xls or encrypted workbook",
    b"\x1f\x8b": "compressed",
}
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874, 932, 936, 949, 950)),
    *("iso8859-15", "iso8859-2", "mac-roman", "cp850", "cp437", "cp866", "latin-1"),
)

LONGEST_LINE, LONGEST_ROW = 1_000_000, 4_000_000
_BLOCK = 1 << 16
_SURROGATE = re.compile(r"[\ud800-\udfff]")  # what stands in for a byte that cannot be decoded
_REMEDY = "save the file as UTF-8, or set `encoding`."


def escape(text: str) -> str:
    return "'" * _starts_riskily(text) + _INNER_RISK.sub("'", text)


def _starts_riskily(text: str) -> bool:
    return text.startswith(_RISKY) or text.lstrip().startswith(_RISKY)


def unescape(cell: str) -> str:
    """A cell's text, without outer spaces or what made it safe for a spreadsheet."""
    cell = cell.strip()
    if "'" in cell:
        cell = _INNER_APOSTROPHE.sub("", cell)
    if cell.startswith("'") and _starts_riskily(cell[1:]):
        return cell[1:].strip()
    return cell[2:-1].strip() if cell.startswith('="') and cell.endswith('"') else cell


def squeezed(name: str) -> str:
    """The form in which names are compared: without case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())


def checked_encoding(name: str) -> str:
    try:
        "a".encode(name).decode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InvalidError(f"encoding: {quoted(name)} is unknown. Use a name such as utf-8 or cp1250.") from None


def detect_encoding(file: IO[bytes], expected_words: Collection[str]) -> tuple[str, bool]:
    """Returns the encoding, and whether it is a guess.

    A file does not name its code page, so the one that decodes the most expected words wins.
    """
    file.seek(0)
    head = file.read(4096)
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InvalidError(f"The file is {kind}, not text. Save it as CSV.")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, False
    if head.count(0) > len(head) // 8:
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"), False
    if not (sample := _first_block_that_is_not_utf8(file)):
        return "utf-8", False
    as_utf8 = sample.decode(errors="replace")
    damaged = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - damaged > 2 * damaged:
        return "utf-8", False  # with stray bytes, which reading it will report
    telling = [word.casefold() for word in expected_words if not word.isascii()]
    scores = {}
    for encoding in _CODE_PAGES:
        text = sample.decode(encoding, errors="replace").casefold()
        # The block's edges may each cut a character in two.
        scores[encoding] = (sum(word in text for word in telling), "\ufffd" not in text[2:-2])
    best = max(scores, key=scores.__getitem__)
    return best, not scores[best][0]


def _first_block_that_is_not_utf8(file: IO[bytes]) -> bytes | None:
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    while block := file.read(_SAMPLED_BLOCK):
        try:
            decoder.decode(block, final=len(block) < _SAMPLED_BLOCK)
        except UnicodeDecodeError:
            return block
    return None


def lines_of(
    file: IO[bytes], encoding: str, findings: Findings, open_row: Callable[[], int] | None = None
) -> Iterator[str]:
    """Several may run at once on one file.

    Quoted cells can carry a row over any number of lines. To limit that, `open_row` gives the line where it began.
    """

    def blocks() -> Iterator[list[str]]:
        text, number = io.TextIOWrapper(io.BufferedReader(_View(file)), encoding, "surrogateescape", newline=""), 0
        row = row_size = 0
        try:
            while block := text.read(_BLOCK) + text.readline(LONGEST_LINE + 1):
                lines = io.StringIO(block, newline="").readlines()
                if len(block) > LONGEST_LINE or '" ' in block or (not block.isascii() and _SURROGATE.search(block)):
                    lines = list(map(checked, count(number + 1), lines))
                yield lines
                number += len(lines)
                if open_row and open_row() != row:
                    row, row_size = open_row(), 0
                elif 0 < row <= number and (row_size := row_size + len(block)) > LONGEST_ROW:
                    detail = f"it is past the limit of {LONGEST_ROW} characters. Check the quotation marks there."
                    raise findings.refusal("long_line", detail, row=row)
        except UnicodeError:
            detail = f"Somewhere after line {number} the file is not {encoding}. Correct it, {_REMEDY}"
            raise findings.refusal("wrong_encoding", detail) from None

    def checked(number: int, line: str) -> str:
        if len(line) > LONGEST_LINE:
            raise findings.refusal("long_line", f"it is past the limit of {LONGEST_LINE} characters.", row=number)
        if stray := _SURROGATE.search(line):
            detail = f"it has a stray byte, {ord(stray[0]) & 0xFF:#04x}, which is not {encoding}. Remove it, {_REMEDY}"
            raise findings.refusal("wrong_encoding", detail, row=number)
        # Spaces after a closing quote are harmless, but the strict reader would refuse them.
        return re.sub(r'" +(?=[,;\t|\r\n]|$)', '"', line)

    return chain.from_iterable(blocks())


class _View(io.RawIOBase):
    """Reads a file from its start, at a position of its own."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._position = file, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._file.seek(self._position)
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
