"""The text of a file's cells and headers."""

import re
import unicodedata

# A spreadsheet would run a cell that starts with one of these. An apostrophe in front makes it text.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "'")
# A spreadsheet that expects semicolons or tabs ignores our quotation marks, and starts a cell after each of these.
_AFTER_A_SEPARATOR, _BEFORE_A_RISK = r"(?<=[;\t\r\n])", r"""(?=[\s"]*+[=+\-@'])"""
_INNER_RISK = re.compile(_AFTER_A_SEPARATOR + _BEFORE_A_RISK)
_INNER_APOSTROPHE = re.compile(f"{_AFTER_A_SEPARATOR}'{_BEFORE_A_RISK}")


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
