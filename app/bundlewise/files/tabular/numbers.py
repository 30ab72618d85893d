"""Numbers with either decimal mark, thousands separators and currency signs."""

import re
import unicodedata
from decimal import Decimal

import iso4217

from bundlewise import money
from bundlewise.errors import quoted
from bundlewise.files.tabular.converter import EXACT
from bundlewise.files.tabular.table import Table

_CELL = re.compile(
    r"(?P<minus>[+-]?)\s*(?P<before>[^\d\s.,+-]{1,4}\.?)?\s*(?P<inner_minus>-?)"
    r"(?P<digits>[0-9.,][0-9.,' ]*?)(?P<exponent>[eE][+-]?[0-9]{1,3})?(?:[.,]-+)?\s*(?P<after>[^\d\s.,'+-]{1,4}\.?)?"
)
_PLAIN = re.compile(r"[0-9]{1,15}(?:\.[0-9]{1,2})?")  # it reads in one way only
_FORMS = {
    mark: re.compile(
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?:(?:[{group}' ][0-9]{{2,3}})*[{group}' ][0-9]{{3}}))"
        rf"(?:[{mark}](?P<fraction>[0-9]*))?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_CODES = {currency.code for currency in iso4217.Currency}
_NAMES = {currency.currency_name.casefold(): currency.code for currency in iso4217.Currency}
_NAMES |= {"euros": "EUR", "dollar": "$", "dollars": "$", "pounds": "£", "złoty": "PLN"}
# Signs and abbreviations that belong to a few currencies only. Other currency signs pass for any.
_SIGNS = {"€": "EUR", "£": "GBP EGP GIP FKP SHP SSP SYP LBP", "¥": "JPY CNY", "₹": "INR", "₩": "KRW KPW"}
_SIGNS |= {"kr": "SEK NOK DKK ISK", "zł": "PLN", "kč": "CZK", "ft": "HUF", "fr": "CHF", "r": "ZAR", "rs": "INR PKR LKR"}
_SIGNS |= {"円": "JPY", "元": "CNY TWD", "руб": "RUB BYN", "lei": "RON MDL", "kd": "KWD", "rm": "MYR", "rp": "IDR"}
_SHAPE = str.maketrans("23456789", "1" * 8)
_NEVER_DOLLARS = {"EUR", "GBP", "JPY", "CHF", "INR", "CNY"}


def readings(text: str, currency: str | None = None) -> dict[str, Decimal]:
    """A cell's value under each decimal mark that it can be read with."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    if len(text) > 60 or not (cell := _CELL.fullmatch(text)) or (cell["minus"] and cell["inner_minus"]):
        return {}
    if not all(_is_currency(sign, currency) for sign in (cell["before"], cell["after"]) if sign):
        return {}
    found = {}
    for mark, form in _FORMS.items():
        if (parts := form.fullmatch(cell["digits"].strip())) and (parts["whole"] or parts["fraction"]):
            whole = re.sub(r"\D", "", parts["whole"]) or "0"
            sign = cell["minus"] or cell["inner_minus"]
            found[mark] = Decimal(f"{sign}{whole}.{parts['fraction'] or 0}{cell['exponent'] or ''}")
    return found


def is_another_currency(text: str, currency: str) -> bool:
    """Whether it is the code, the sign or the name of a currency, and cannot be this one."""
    try:
        _is_currency(_NAMES.get(text.casefold(), text), currency)
    except ValueError:
        return True
    return False


def _is_currency(sign: str, currency: str | None) -> bool:
    sign = sign.rstrip(".")
    owners = sign.upper() if sign.upper() in _CODES or sign.upper() == currency else _SIGNS.get(sign.lower())
    if owners is None and not any(unicodedata.category(letter) == "Sc" for letter in sign):
        return False
    if currency and (currency not in owners if owners else "$" in sign and currency in _NEVER_DOLLARS):
        raise ValueError(f"{sign!r} is not the offer's currency, {currency}. Convert the amount")
    return True


class NumberReader:
    """Reads a table's numbers. Only a cell like 1,234 makes it look through the file for the decimal mark."""

    def __init__(self, table: Table, columns: list[str]) -> None:
        self._table, self._columns = table, [column for column in columns if column in table.columns]
        table.numeric |= {table.columns[column] for column in self._columns}
        self._marks_seen: dict[str, set[str]] | None = None

    def read(
        self, column: str, text: str, usual: tuple[float, float], currency: money.Currency | None = None
    ) -> Decimal:
        """`usual` is the range in which the column's values are expected."""
        if _PLAIN.fullmatch(text) and self._table.options.decimal != "comma":
            return Decimal(text)
        if self._table.sheet and text.startswith(EXACT) and (number := Decimal(text[1:])).is_finite():
            return number
        found = readings(text, currency.code if currency else None)
        if option := self._table.options.decimal:
            found = {mark: value for mark, value in found.items() if (mark == ".") == (option == "point")}
        if not found:
            raise ValueError(
                f"{quoted(text)} is not a number. Write it like {'141,20' if option == 'comma' else 141.2}"
            )
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        return found[self._decimal_mark(column, text, found, usual, currency)]

    def count(self, column: str, most: int, text: str) -> int:
        value = self.read(column, text, (1, most))
        if not 0 <= value <= most or value % 1:
            raise ValueError(f"{quoted(text)} is not a whole number up to {most}. Correct it")
        return int(value)

    def share(self, column: str, text: str) -> float:
        """It may be written as 0.19, 19% or 19."""
        value = self.read(column, text.removesuffix("%").strip(), (0, 1))
        if not 0 <= (value := value / 100 if text.endswith("%") or value >= 1 else value) < 1:
            raise ValueError(f"{quoted(text)} is not a share below 100%. Write it like 0.19")
        return float(value)

    def _decimal_mark(
        self,
        column: str,
        text: str,
        found: dict[str, Decimal],
        usual: tuple[float, float],
        currency: money.Currency | None,
    ) -> str:
        seen = self._survey()
        if len(marks := seen.get(column) or set().union(*seen.values())) == 1:
            return next(iter(marks))
        if not seen.get(column):
            three_decimals_are_usual = currency is None or currency.digits >= 3
            if self._table.delimiter == "," and not self._table.sheet and "," not in text and three_decimals_are_usual:
                return "."
            # The two readings are a thousand times apart, so often only one is anywhere near the usual range.
            reach = max(map(abs, usual))
            near = [mark for mark, value in found.items() if max(usual[0], 0) / 10 <= abs(value) <= 10 * reach]
            if len(near) == 1:
                return near[0]
        low, high = sorted(found.values())
        raise ValueError(f"{quoted(text)} may mean {low} or {high:.0f}. Set `decimal` to point or comma")

    def _survey(self) -> dict[str, set[str]]:
        """For each column, the decimal marks of the cells that can be read in one way only."""
        if self._marks_seen is None:
            self._marks_seen = {column: set() for column in self._columns}
            for column, marks in self._marks_seen.items():
                looked_at: set[str] = set()
                for text in self._table.cells(column):
                    # Cells of one shape read alike, so each shape is parsed once.
                    if (shape := text.translate(_SHAPE)) not in looked_at and len(looked_at) < 10_000:
                        looked_at.add(shape)
                        if len(found := readings(text)) == 1:
                            marks.update(found)
        return self._marks_seen
