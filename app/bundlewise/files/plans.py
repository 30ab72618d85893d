"""Reads what each row of a history file offered, on which terms, and what was bought."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bundlewise.errors import quoted, suggestion
from bundlewise.files.amounts import AmountColumns
from bundlewise.files.layout import READINGS, SEPARATORS, Layout
from bundlewise.files.tabular.cells import MOST_REMEMBERED, NO_TEXT, Column, boolean
from bundlewise.files.tabular.numbers import NumberReader
from bundlewise.files.tabular.table import Rows, Table
from bundlewise.files.tabular.text import squeezed, unescape
from bundlewise.names import BLANKS
from bundlewise.offers.covariates import BOOLEANS
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line, Terms
from bundlewise.quotes import outcomes
from bundlewise.quotes.quote import BOOKINGS_ONLY, Quote

NO_OUTCOME = "have no outcome (a blank is unknown, not a decline)"
_STRING = r'"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*"'
_JSON_NAMES = re.compile(rf"\[(?:{_STRING}(?:, ?{_STRING})*)?\]")

MOST_TERMS_REMEMBERED = 5000


@dataclass(frozen=True, eq=False)
class RowPlan:
    lead: str  # empty if the row has no prices
    bundled: tuple[str, ...]
    add_ons: tuple[str, ...]
    outcome: outcomes.Outcome
    reading: int
    left_out: str | None = None  # why it teaches nothing about prices


class _PlanError(Exception):
    """Its arguments are a column, and the problem."""


class PlanReader:
    def __init__(self, table: Table, offer: Offer, layout: Layout, *, blank_declines: bool) -> None:
        self._focal, *self._ancillaries = (each.name for each in offer.definition.products)
        self._packages, self._after = (
            offer.usual_terms.packages,
            Column(table, layout.after, str, NO_TEXT, is_optional=True),
        )
        self._may_bundle = [each.name for each in offer.definition.ancillaries if not each.group]
        self._findings, self._layout, self._blank_declines = table.findings, layout, blank_declines
        self._bought = {name: Column(table, column, boolean) for name, column in layout.bought.items()}
        self._bundled = Column(table, layout.bundled, str)
        self._known: dict[tuple[Any, ...], RowPlan | str] = {}

    def read(
        self, rows: Rows, prices: Mapping[str, Sequence[int | None]], left_out: Sequence[str | None]
    ) -> list[RowPlan | str]:
        """Each row's plan, or else the reason to skip it."""
        are_priced = ([price is not None for price in prices[name]] for name in self._bought)
        said = (column.read(rows) for column in self._bought.values())
        are_later = map(bool, self._after.read(rows))
        kinds = list(zip(left_out, self._bundled.cells(rows), are_later, *are_priced, *said, strict=True))
        if len(self._known) > MOST_REMEMBERED:
            self._known.clear()
        try:
            return list(map(self._known.__getitem__, kinds))
        except KeyError:
            return list(map(self._new, rows.lines, kinds))

    def outcomes_of_leads(self, rows: Rows) -> list[bool | None]:
        leads = (column.read(rows) for name, column in self._bought.items() if name in (self._focal, BUNDLE))
        return [next((answer for answer in each if answer is not None), None) for each in zip(*leads, strict=True)]

    def _new(self, line: int, kind: tuple[Any, ...]) -> RowPlan | str:
        if known := self._known.get(kind):
            return known
        (left_out, bundled, follows), count = kind[:3], len(self._bought)
        priced = [name for name, is_priced in zip(self._bought, kind[3:], strict=False) if is_priced]
        said = dict(zip(self._bought, kind[-count:], strict=True))
        if left_out == BOOKINGS_ONLY:
            said[BUNDLE if BUNDLE in priced else self._focal] = True
        try:
            is_later = follows and bool(priced) and not {self._focal, BUNDLE}.intersection(priced)
            plan = self._plan(unescape(bundled), priced, said, left_out, is_later=is_later)
        except _PlanError as error:
            if not left_out:
                if line not in self._findings.bad_rows:  # or else it may follow from a cell that cannot be read
                    self._findings.error("invalid_cell", f"{error.args[1]}.", row=line, column=error.args[0])
                return "have an error"
            plan = ""
        if left_out and isinstance(plan, str):
            bits = outcomes.LEAD_BOUGHT * any(said.values())
            plan = RowPlan("", (), (), outcomes.Outcome(bits), bits | READINGS[left_out], left_out)
        self._known[kind] = plan
        return plan

    def _plan(
        self, stated: str, priced: list[str], said: dict[str, bool | None], left_out: str | None, *, is_later: bool
    ) -> RowPlan | str:
        lead, bought = BUNDLE if BUNDLE in priced else self._focal, self._layout.bought
        bundled = self._in_bundle(None if stated.casefold() in BLANKS else self._bundle_contents(stated), priced)
        for package in (each for name, each in self._packages.items() if said[name]):
            said |= {part: False if part in priced else None for part in package.parts}  # they came with it
        for name, answer in said.items():
            if answer and name not in priced and not (said[lead] and bundled and name in (self._focal, *bundled)):
                raise _PlanError(bought[name], f"{name} was bought but has no price. Add the price")
        if lead not in priced and not is_later:
            return f"have no price for {self._focal} or a bundle"
        add_ons = tuple(name for name in priced if name != lead)
        answers = [None if is_later else said[lead], *(said[name] for name in add_ons)]
        if self._blank_declines and not left_out:
            answers = [any(answers) if answers[0] is None and not is_later else answers[0], *map(bool, answers[1:])]
        if answers[0] is False and True in answers:
            raise _PlanError(bought[lead], "it was declined, yet an add-on was bought. Correct one of them")
        bits = outcomes.encode(answers, is_later=is_later)
        if not bits & (outcomes.LEAD_BOUGHT | outcomes.LEAD_DECLINED) and not left_out:
            return NO_OUTCOME
        return RowPlan(lead, bundled, add_ons, outcomes.Outcome(bits), bits | READINGS.get(left_out or "", 0), left_out)

    def _in_bundle(self, stated: tuple[str, ...] | bool | None, priced: list[str]) -> tuple[str, ...]:
        """Unless the row says otherwise, a bundle holds the ancillaries that have no price and no group."""
        if BUNDLE not in priced:
            if stated:
                raise _PlanError(self._layout.bundled, "the row has no bundle price. Add it, or leave this blank")
            return ()
        if self._focal in priced:
            problem = "a customer sees it or the bundle, and this row has both. Blank the one that was not shown"
            raise _PlanError(self._layout.price[self._focal], problem)
        bundled = stated if isinstance(stated, tuple) else tuple(a for a in self._may_bundle if a not in priced)
        if stated is False or not bundled or any(name in priced for name in bundled):
            problem = "a bundle needs ancillaries that have no price of their own. Blank their prices, or this one"
            raise _PlanError(self._layout.price[BUNDLE], problem)
        return bundled

    def _bundle_contents(self, text: str) -> tuple[str, ...] | bool:
        known = {squeezed(name): name for name in (self._focal, *self._ancillaries)}
        if squeezed(text) in known:
            parts = [text]
        elif text.casefold() in BOOLEANS:
            return BOOLEANS[text.casefold()]
        elif _JSON_NAMES.fullmatch(text):
            parts = json.loads(text)
        else:
            parts = [part for part in re.split(f"[{SEPARATORS}]", text) if part.strip()]
            if len(parts) == 1:
                parts = text.split()
        for part in parts:
            if squeezed(part) not in known:
                hint = suggestion(part, self._ancillaries)[:-1]
                raise _PlanError(self._layout.bundled, f"{quoted(part)} is no ancillary. {hint}")
        named = {part if part in self._ancillaries else known[squeezed(part)] for part in parts}
        return tuple(name for name in self._ancillaries if name in named)


class TermsReader:
    def __init__(
        self, table: Table, offer: Offer, layout: Layout, amounts: AmountColumns, numbers: NumberReader
    ) -> None:
        self._table, self._offer, self._layout = table, offer, layout
        shares = (layout.tax_rate, *layout.tax_rates.values(), *layout.discount.values())
        columns: list[Column[Any]] = [*amounts.list_prices.values(), *amounts.quantities.values()]
        columns += [Column(table, name, partial(numbers.share, name), is_optional=True) for name in shares]
        columns += [amounts.levy(column) for column in layout.levy.values()]
        self._columns = [column for column in columns if column.is_present]
        self._known: dict[tuple[Any, ...], Terms] = {}

    def read(self, rows: Rows, plans: Sequence[RowPlan]) -> list[Terms]:
        values = [column.read(rows) for column in self._columns]
        kinds = list(zip(plans, *values, strict=True))
        if len(self._known) > MOST_TERMS_REMEMBERED:
            self._known.clear()
        for kind in set(kinds).difference(self._known):
            self._known[kind] = self._terms(kind[0], {a.name: b for a, b in zip(self._columns, kind[1:], strict=True)})
        return list(map(self._known.__getitem__, kinds))

    def _terms(self, plan: RowPlan, values: dict[str, Any]) -> Terms:
        lines, layout = list[Line](), self._layout
        offered, is_later = {*plan.bundled, *plan.add_ons}, bool(plan.reading & outcomes.LATER)
        held = {name for key in offered for name in self._offer.usual_terms.contents(key)}
        for name, usual in self._offer.usual_terms.products.items():
            if not lines or name in held:
                list_price = values.get(layout.list_price[name])
                # An export gives one wherever it has a price.
                if plan.lead and not is_later and not lines and list_price is None:
                    self._table.is_as_written = False
                line = usual.times(values.get(layout.quantity[name]) or 1)  # shops write 0 for what was not bought
                rates = values.get(layout.tax_rates[name]), values.get(layout.tax_rate), line.tax_rate
                line = line._replace(
                    tax_rate=next(rate for rate in rates if rate is not None),
                    discount=values.get(layout.discount[name]) or 0.0,
                    levy=line.levy if (levy := values.get(layout.levy[name])) is None else levy * line.quantity,
                )
                lines.append(line.listed_at(name, list_price * line.quantity) if list_price else line)
        packages = [line for line in self._offer.packages_of(lines[1:]) if line.name in offered]
        return Terms(lines[0], [*lines[1:], *packages], is_later=is_later)


def listed_as_now(offer: Offer, row: Quote) -> Quote:
    """The row with the list prices, bounds and costs that it would get if it were imported today."""
    usual, terms = offer.usual_terms, row.terms

    def listed(line: Line, product: Line) -> Line:
        product = product.times(line.quantity)._replace(
            role=line.role, tax_rate=line.tax_rate, discount=line.discount, levy=line.levy
        )
        return product.listed_at(line.name, line.list_price) if line.is_stated else product._replace(name=line.name)

    items = [listed(line, usual.focal) for line in terms.items]
    ancillaries = [
        listed(a, usual.products[a.name]) if a.name in usual.products and not a.parts else a for a in terms.ancillaries
    ]
    return row._replace(
        terms=replace(terms, focal=listed(terms.focal, usual.focal), items=items, ancillaries=ancillaries)
    )
