"""What an offer declares about its customers, and how a request's values are read against that."""

import math
import re
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.names import as_digits, comparable
from bundlewise.validation import Number, OrItsDigits, Request

Value = float | bool | str
LONGEST_CATEGORY = 200
_NUMBER = re.compile(r"\s*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?\s*")
# Requests and files take the same words.
_YES = "true yes on 1 y t 1.0 1,0 1.00 1,00 ja wahr oui vrai sí si verdadero"
_NO = "false no off 0 n f 0.0 0,0 0.00 0,00 nein falsch non faux falso"
BOOLEANS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)
_PROTECTED = re.compile(
    r"\b(gender|sex|sexual|sexuality|male|female|wom[ae]n|race|racial|ethnic\w*|skin|religio\w*|faith|caste"
    r"|nationality|national origin|country|residen\w*|citizen\w*|disab\w*|pregnan\w*"
    r"|marital|married|age|birth\w*|politic\w*)\b"
)

_PERSONAL = re.compile(
    r"\b(customer|user|visitor|member\w*|loyal\w*|returning|logged|login|account|device|mobile|browser|os|ip|geo\w*"
    r"|country|residen\w*|language|locale|postcode|zip|income|segment|referr?er|utm|campaign|session|visits|email)\b"
)


class NumberCovariate(Request):
    type: Literal["number"]
    min: Number = Field(ge=-1e100, le=1e100)
    max: Number = Field(ge=-1e100, le=1e100)

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.max - self.min < 1e-100:
            raise ValueError("min must be below max")
        return self


class BooleanCovariate(Request):
    type: Literal["boolean"]


class CategoryCovariate(Request):
    type: Literal["category"]
    values: list[Annotated[str, Field(max_length=LONGEST_CATEGORY), OrItsDigits]] = Field(min_length=1, max_length=100)

    @model_validator(mode="after")
    def _has_distinct_values(self) -> Self:
        if "" in self.spellings or len(self.spellings) < len(self.values):
            raise ValueError("values must not be blank, and must differ by more than case and outer spaces")
        return self

    @cached_property
    def spellings(self) -> dict[str, str]:
        """The declared spelling of each value, by the form in which values are compared."""
        return {value.strip().casefold(): value for value in self.values}

    def spelling_of(self, text: str) -> str | None:
        """The declared value that it means. Two that differ only in their Unicode form or by ".0" stay apart."""
        return self.spellings.get(text.casefold()) or self._by_comparable.get(comparable(text))

    @cached_property
    def _by_comparable(self) -> dict[str, str]:
        return {comparable(value): value for value in reversed(self.values)}


class IdCovariate(Request):
    """A route, a hotel or a product code. Its values are not declared, and each learns an effect of its own."""

    type: Literal["id"]


Covariate = Annotated[NumberCovariate | BooleanCovariate | CategoryCovariate | IdCovariate, Field(discriminator="type")]


def suggests_protected_trait(name: str) -> bool:
    return _PROTECTED.search(_words(name)) is not None


def looks_personal(name: str) -> bool:
    return _PERSONAL.search(_words(name)) is not None or suggests_protected_trait(name)


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", name).lower()


class CovariateReader:
    """Turns a request's covariates into plain values. It runs for every quote, so the usual cases come first."""

    def __init__(self, declared: Mapping[str, Covariate], removed: Collection[str] = ()) -> None:
        """`removed` has the paths of what the offer once declared. A storefront may go on sending those."""
        self._declared, self._removed = declared, removed
        self._numbers = [(n, c.min, c.max) for n, c in declared.items() if isinstance(c, NumberCovariate)]
        self._booleans = [n for n, c in declared.items() if isinstance(c, BooleanCovariate)]
        self._categories = [(n, c, c.spellings) for n, c in declared.items() if isinstance(c, CategoryCovariate)]
        self._ids = [n for n, c in declared.items() if isinstance(c, IdCovariate)]

    def read(self, given: Mapping[str, Any]) -> tuple[dict[str, Value], list[str]]:
        """The values that were given, and the warnings. Numbers stay unclipped, since ranges can be edited."""
        values: dict[str, Value] = {}
        warnings = []
        for name, low, high in self._numbers:
            raw = given.get(name)
            if type(raw) in (int, float) and low <= raw <= high:  # type: ignore[operator]
                values[name] = raw + 0.0  # type: ignore[operator]
            elif not _is_blank(raw):
                values[name] = number = _number(name, raw)
                if not low <= number <= high:
                    warnings.append(f"covariates.{name}: {number:g} was clipped to its range, {low:g} to {high:g}.")
        for name in self._booleans:
            raw = given.get(name)
            if raw is True or raw is False:
                values[name] = raw
            elif not _is_blank(raw):
                values[name] = _boolean(name, raw)
        for name, category, spellings in self._categories:
            raw = given.get(name)
            if type(raw) is str and raw in spellings:
                values[name] = spellings[raw]
            elif not _is_blank(raw):
                text = _text(name, raw)
                values[name] = (known := category.spelling_of(text)) or text.casefold()
                if not known:
                    warnings.append(f"covariates.{name}: {quoted(text)} is an unknown category and has no effect.")
        for name in self._ids:
            if not _is_blank(raw := given.get(name)):
                values[name] = _text(name, raw)
        if not len(values) == len(given) == len(self._declared):
            warnings += self._differences(given, values)
        return values, warnings

    def _differences(self, given: Mapping[str, Any], values: Mapping[str, Value]) -> list[str]:
        undeclared = [name for name in given if name not in self._declared]
        for name in undeclared:
            if f"covariates.{name}" not in self._removed:
                hint = suggestion(name, self._declared)
                detail = f"covariates: the offer does not declare {quoted(name)}. {hint}"
                raise InvalidError(detail, code="unknown_covariate")
        return [
            *(f"covariates.{name} was removed from the offer, and has no effect. Leave it out." for name in undeclared),
            *(f"covariates.{name} is missing and counts as typical." for name in self._declared if name not in values),
        ]


def were_read_as(given: Mapping[str, Any], values: Mapping[str, Value]) -> bool:
    """Whether a request's covariates gave these values, under whatever the offer declared at the time."""

    def agrees(name: str, value: Value) -> bool:
        if isinstance(value, str):
            return comparable(_text(name, given[name])) == comparable(value)
        return (_boolean if isinstance(value, bool) else _number)(name, given[name]) == value

    try:
        named = {name for name, raw in given.items() if not _is_blank(raw)}
        return named == values.keys() and all(agrees(*each) for each in values.items())
    except InvalidError:
        return False


def _is_blank(raw: object) -> bool:
    return raw is None or (isinstance(raw, str) and not raw.strip())


def _number(name: str, raw: object) -> float:
    text = str(raw)
    if isinstance(raw, str | int | float) and len(text) < 100 and _NUMBER.fullmatch(text):
        number = float(text.strip())
        if math.isfinite(number):
            return number + 0.0
    raise _unusable(name, raw, "a number, such as 21 or 3.5")


def _boolean(name: str, raw: object) -> bool:
    answer = BOOLEANS.get(str(raw).strip().casefold())
    if answer is None:
        raise _unusable(name, raw, "true or false")
    return answer


def _text(name: str, raw: object) -> str:
    if not isinstance(text := as_digits(raw), str) or len(text := text.strip()) > LONGEST_CATEGORY:
        raise _unusable(name, raw, f"text of at most {LONGEST_CATEGORY} characters, or a whole number")
    return text


def _unusable(name: str, raw: object, wanted: str) -> InvalidError:
    return InvalidError(f"covariates.{name}: {quoted(raw)} is unusable. Send {wanted}.", code="invalid_covariate")
