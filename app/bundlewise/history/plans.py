"""Reads what each row of a history file offered, and what was bought. Few rows differ in that, so each is read once."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bundlewise.domain import outcomes
from bundlewise.domain.offer import Offer
from bundlewise.errors import quoted, suggestion
from bundlewise.history.layout import SEPARATORS, Layout
from bundlewise.history.tabular.cells import Column, boolean
from bundlewise.history.tabular.table import Rows, Table, squeezed
from bundlewise.schemas.covariates import BOOLEANS
from bundlewise.schemas.offers import BUNDLE

NO_OUTCOME = "have no outcome (a blank is unknown, not a decline)"


class RowPlan(NamedTuple):
    lead: str
    bundled: tuple[str, ...]
    add_ons: tuple[str, ...]
    outcome: outcomes.Outcome


class PlanReader:
    def __init__(
        self, table: Table, offer: Offer, layout: Layout, prices: Mapping[str, Column[int]], *, blank_declines: bool
    ) -> None:
        self._focal, *self._ancillaries = offer.names
        self._may_bundle = [each.name for each in offer.definition.ancillaries if not each.group]
        self._prices, self._blank_declines = prices, blank_declines
        self._bought = {name: Column(table, column, boolean) for name, column in layout.bought.items()}
        self._bundled = Column(table, layout.bundled, self._bundle_contents)
        self._known: dict[tuple[Any, ...], RowPlan | str] = {}

    def read(self, rows: Rows, prices: Mapping[str, Sequence[int | None]]) -> list[RowPlan | str]:
        """Each row's plan, or else the reason to skip it."""
        are_priced = ([price is not None for price in prices[name]] for name in self._bought)
        said = (column.read(rows) for column in self._bought.values())
        kinds, count = list(zip(self._bundled.read(rows), *are_priced, *said, strict=True)), len(self._bought)
        for line, kind in zip(rows.lines, kinds, strict=True) if set(kinds) - self._known.keys() else ():
            if kind not in self._known:
                priced = [name for name, is_priced in zip(self._bought, kind[1:], strict=False) if is_priced]
                self._known[kind] = self._plan(
                    line, kind[0], priced, dict(zip(self._bought, kind[-count:], strict=True))
                )
        return list(map(self._known.__getitem__, kinds))

    def _plan(self, line: int, stated: Any, priced: list[str], said: dict[str, bool | None]) -> RowPlan | str:
        lead = BUNDLE if BUNDLE in priced else self._focal
        bundled = self._in_bundle(line, stated, priced)
        for name, answer in said.items():
            if answer and name not in priced and not (said[lead] and bundled and name in (self._focal, *bundled)):
                raise self._bought[name].error(line, f"{name} was bought but has no price. Add the price")
        if lead not in priced:
            return f"have no price for {self._focal} or a bundle"
        add_ons = tuple(name for name in priced if name != lead)
        answers = [said[name] for name in (lead, *add_ons)]
        if self._blank_declines:
            answers = [any(answers) if answers[0] is None else answers[0], *map(bool, answers[1:])]
        if answers[0] is False and True in answers:
            raise self._bought[lead].error(line, "it was declined, yet an add-on was bought. Correct one of them")
        if not (bits := outcomes.encode(answers)) & (outcomes.LEAD_BOUGHT | outcomes.LEAD_DECLINED):
            return NO_OUTCOME
        return RowPlan(lead, bundled, add_ons, outcomes.Outcome(bits))

    def _in_bundle(self, line: int, stated: tuple[str, ...] | bool | None, priced: list[str]) -> tuple[str, ...]:
        """Unless the row says otherwise, a bundle holds the ancillaries that have no price and no group."""
        if BUNDLE not in priced:
            if stated:
                raise self._bundled.error(line, "the row has no bundle price. Add it, or leave this blank")
            return ()
        if self._focal in priced:
            problem = "a customer sees it or the bundle, and this row has both. Blank the one that was not shown"
            raise self._prices[self._focal].error(line, problem)
        bundled = stated if isinstance(stated, tuple) else tuple(a for a in self._may_bundle if a not in priced)
        if stated is False or not bundled or any(name in priced for name in bundled):
            problem = "a bundle needs ancillaries that have no price of their own. Blank their prices, or this one"
            raise self._prices[BUNDLE].error(line, problem)
        return bundled

    def _bundle_contents(self, text: str) -> tuple[str, ...] | bool:
        known = {squeezed(name): name for name in (self._focal, *self._ancillaries)}
        if squeezed(text) in known:
            parts = [text]
        elif text.casefold() in BOOLEANS:
            return BOOLEANS[text.casefold()]
        elif re.fullmatch(r'\[("([^"\\]|\\.)*",? ?)*\]', text):
            parts = json.loads(text)
        else:
            parts = [part for part in re.split(f"[{SEPARATORS}]", text) if part.strip()]
            if len(parts) == 1:
                parts = text.split()
        for part in parts:
            if squeezed(part) not in known:
                raise ValueError(f"{quoted(part)} is no ancillary. {suggestion(part, self._ancillaries)[:-1]}")
        named = {part if part in self._ancillaries else known[squeezed(part)] for part in parts}
        return tuple(name for name in self._ancillaries if name in named)
