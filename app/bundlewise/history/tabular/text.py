"""The text of cells and headers."""

import re
import unicodedata

# A spreadsheet would run a cell that starts with one of these. An apostrophe in front makes it text.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "'")


def escape(text: str) -> str:
    return f"'{text}" if text.startswith(_RISKY) or text.lstrip().startswith(_RISKY) else text


def unescape(cell: str) -> str:
    """A cell's text, without outer spaces or what made it safe for a spreadsheet."""
    cell = cell.strip()
    if cell.startswith("'") and escape(cell[1:]) == cell:
        return cell[1:].strip()
    return cell[2:-1].strip() if cell.startswith('="') and cell.endswith('"') else cell


def squeezed(name: str) -> str:
    """The form in which names are compared: without case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())
