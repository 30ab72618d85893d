"""Recognises a row of totals, which would otherwise be read as an offer, or be reported as something else."""

import re
from collections.abc import Collection, Iterable

from bundlewise.history.tabular.findings import Findings

_TOTALS = re.compile(r"(grand |sub-? ?)?totals?( g[ée]n[ée]ral)?|sum|summe|gesamt(summe|ergebnis)?|ergebnis|somme|suma")


def says_totals(cells: Iterable[str]) -> bool:
    return any(_TOTALS.fullmatch(cell.strip(" :*").casefold()) for cell in cells)


def counts_purchases(cells: list[str], outcome_columns: Collection[int]) -> bool:
    return any(re.fullmatch(r"[2-9]|[1-9][0-9]+", cells[index].strip()) for index in outcome_columns)


def report_totals(findings: Findings, line: int) -> None:
    findings.withdraw(line)
    findings.error("totals_row", "it looks like a row of totals, and not one offer. Remove it.", row=line)
