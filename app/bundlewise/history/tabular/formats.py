"""A workbook's cells as text. A cell's format says whether its number is a date, a percentage or a code."""

import re
from contextlib import suppress
from datetime import date, datetime, time
from typing import NamedTuple, Self

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.datetime import from_excel
from openpyxl.utils.escape import unescape

from bundlewise.history.tabular.package import Package
from bundlewise.history.tabular.table import EXACT

_EAST_ASIAN_DATES = dict.fromkeys((*range(27, 37), *range(50, 59)), "yyyy-mm-dd")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_SIGN = re.compile(r'\[\$([^\]-]+)|"([^"]+)"|\[[^\]]*\]|[_*].|([$€£¥₹₩]|\b[A-Z]{3}\b)')
# The letters of CHF or USD would pass for hours, seconds and days. A date's format has no such digits.
_DIGITS = re.compile(r"#|(?<![sS0][.,])(?<!0)0|^0")
MOST_STYLES = 70_000  # more than Excel allows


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
