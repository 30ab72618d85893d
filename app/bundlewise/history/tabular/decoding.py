"""Detects a file's encoding."""

import codecs
from collections.abc import Collection
from typing import IO

from bundlewise.errors import InvalidError, quoted

_BLOCK = 1 << 20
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
    while block := file.read(_BLOCK):
        try:
            decoder.decode(block, final=len(block) < _BLOCK)
        except UnicodeDecodeError:
            return block
    return None
