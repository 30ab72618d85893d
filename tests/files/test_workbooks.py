import io
import json
import re
from datetime import date, datetime
from pathlib import Path

import pytest
from openpyxl.chart import BarChart
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from bundlewise.errors import InvalidError
from bundlewise.files.layout import ImportOptions
from bundlewise.files.opening import open_history
from bundlewise.files.reader import HistoryReader, Setting
from bundlewise.quotes.outcomes import decode
from bundlewise.times import time_text
from tests.support.arrays import spec
from tests.support.shop import ok, refused
from tests.support.workbooks import by_openpyxl, by_xlsxwriter, renamed, rewritten

SAVED = Path(__file__).with_name("workbooks")  # by LibreOffice
COVARIATES = {"room": {"type": "id"}, "load": {"type": "number", "min": 0, "max": 2}}
HEADER = ["time", "room", "load", "fare_price", "fare_bought"]
FIRST = [datetime.fromisoformat("2026-02-01 14:05:09"), "0042", 1.125, 1141.2, True]
SECOND = [date(2026, 3, 2), 7, 0.3, 99, False]
ROWS = [HEADER, FIRST, SECOND]
EXPECTED = [
    ("2026-02-01T14:05:09Z", {"room": "0042", "load": 1.125}, 114_120, True),
    ("2026-03-02T00:00:00Z", {"room": "7", "load": 0.3}, 9900, False),
]
SUMMARY = [["Sales by room"], ["room", "fare_price", "fare_bought"], ["0042", 620.1, 14]]
OWN = [["Bookings"], ["Room", "all"], [], ["When", "Unit", "Full", "Rate", "Sold"], FIRST, SECOND]
MAPPING = json.dumps(dict(zip(OWN[3], HEADER, strict=True)))


def read(content, covariates=COVARIATES, **options):
    offer, options = spec(covariates=covariates), ImportOptions(**options)
    with open_history(io.BytesIO(content), offer, options) as table:
        reader = HistoryReader(table, offer, options, Setting())
        quotes = [row for rows in reader.chunks() for row in rows]
    rows = [(time_text(r.created_at), r.covariates, r.decision.prices["fare"], decode(r.reading, 1)[0]) for r in quotes]
    return rows, " ".join(list(map(table.findings.text, table.findings.warnings)))


def with_cells(formats=(), **values):
    def change(book):
        for cell, value in values.items():
            book.active[cell] = value
        for cell, code in dict(formats).items():
            book.active[cell].number_format = code

    return by_openpyxl({"Data": ROWS}, change)


def with_formulas(**cells):
    def change(book):
        for cell, value in cells.items():
            book.worksheets()[0].write_formula(cell, "=Z1", None, value)

    return by_xlsxwriter({"Data": ROWS}, change)


def edited(pattern, replacement, part="xl/worksheets/sheet1.xml"):
    def change(xml):
        assert re.search(pattern, xml)
        return re.sub(pattern, replacement, xml)

    return rewritten(by_xlsxwriter({"Data": ROWS}), change, part)


def in_1904(book):
    book.epoch = CALENDAR_MAC_1904


def hide_the_first(book):
    book.worksheets[0].sheet_state, book.active = "hidden", 1


LAYOUTS = {
    "plain": {"Data": ROWS},
    "title": {"Data": [["Past offers"], ["Printed", date(2026, 4, 1), "=TODAY()"], [], *ROWS]},
    "blank rows and columns": {"Data": [[None, *row] for row in ([], HEADER, [], FIRST, [" "], [], SECOND, [""])]},
    "notes at the side": {"Data": [[*HEADER, "Note"], [*FIRST, 'a "b",\nc', "more"], [*SECOND, "=A1"]]},
    "wrapped header": {"Data": [["Time", "Room ", "LOAD", "Fare\nPrice (€)", "Fare\r\nbought"], FIRST, SECOND]},
    "header again": {"Data": [HEADER, FIRST, HEADER, SECOND]},
    "other sheets": {"Empty": [], "Notes": [[name, "means"] for name in HEADER], "Sum": SUMMARY, "Data": ROWS},
    "empty template": {"Template": [[*HEADER, "quote_id"]], "Data": ROWS},
    "text": {"Data": [HEADER, ["2026-02-01 14:05:09", "0042", "1.125", "1,141.20", "yes"], SECOND]},
    "text with commas": {"Data": [HEADER, ["1.2.2026 14:05:09", "0042", 1.125, "1.141,20 €", "ja"], SECOND]},
    "noise": {
        "Data": [HEADER, [*FIRST[:3], 1141.1999999999998, 1.0], [SECOND[0], 7.0, 0.1 + 0.2, 99.00000000000001, 0]]
    },
}
VARIANTS = {
    "formats": lambda: with_cells({"C2": "0.0%", "C3": "0%", "D2": '#,##0 "€";[Red]-#,##0', "D3": "[$EUR] 0.00"}),
    "letters in formats": lambda: with_cells({"C2": '0.0 "days"', "D2": r"0.00\ \D\M", "D3": "0.00E+00"}),
    "date formats": lambda: with_cells({"A2": "[$-F800]dddd, mmmm dd, yyyy", "A3": "General"}, A3=46083),
    "1904": lambda: by_openpyxl({"Data": ROWS}, in_1904),
    "1904 by xlsxwriter": lambda: by_xlsxwriter({"Data": ROWS}, date_1904=True),
    "iso dates": lambda: by_openpyxl({"Data": ROWS}, lambda book: setattr(book, "iso_dates", True)),
    "inline strings": lambda: by_xlsxwriter({"Data": ROWS}, constant_memory=True),
    "saved formulas": lambda: with_formulas(D2=1141.2, E2=1, E3=0),
    "hidden sheet": lambda: by_openpyxl({"Old": ROWS[:2], "Data": ROWS}, hide_the_first),
    "chart sheet": lambda: by_openpyxl({"Data": ROWS}, lambda b: b.create_chartsheet("C", 0).add_chart(BarChart())),
    "small dimension": lambda: edited(rb'<dimension ref="[^"]*"', b'<dimension ref="A1"'),
    "huge dimension": lambda: edited(rb'<dimension ref="[^"]*"', b'<dimension ref="A1:XFD1048576"'),
    "no dimension": lambda: edited(rb"<dimension [^>]*>", b""),
    "no addresses": lambda: edited(rb' r="\w+"', b""),
    "styled last row": lambda: edited(b"</sheetData>", b'<row r="9999"><c r="XFD9999" s="1"/></row></sheetData>'),
    "odd font in rich text": lambda: edited(
        b"<t>0042</t>", b'<r><rPr><family val="34"/></rPr><t>00</t></r><r><t>42</t></r>', "xl/sharedStrings.xml"
    ),
    "capitals and backslashes": lambda: renamed(with_cells(), lambda name: name.upper().replace("/", "\\")),
    "a code in a format": lambda: with_cells({"D2": '#,##0.00 "EUR"', "D3": "#,##0.00\\ _$"}),
    "LibreOffice": lambda: (SAVED / "libreoffice.xlsx").read_bytes(),
    "odd font": lambda: edited(b'<family val="2"/>', b'<family val="34"/>', "xl/styles.xml"),
}


@pytest.mark.parametrize("write", [by_openpyxl, by_xlsxwriter])
@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_read_alike(name, write):
    assert read(write(LAYOUTS[name]))[0] == EXPECTED


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_alike(name):
    assert read(VARIANTS[name]()) == (EXPECTED, "")


@pytest.mark.parametrize("decimal", ["point", "comma"])
def test_real_numbers_do_not_depend_on_the_decimal_mark(decimal):
    assert read(with_cells(), decimal=decimal)[0] == EXPECTED


def test_a_percentage_is_read_on_the_scale_of_its_covariate():
    percent = COVARIATES | {"load": {"type": "number", "min": 0, "max": 200}}
    saved = [(SAVED / f"libreoffice.{ending}").read_bytes() for ending in ("xlsx", "xls", "ods")]
    for content in (*saved, b"load,fare_price,fare_bought,time\n112.5%,1,no,2026-01-01\n30 %,1,no,2026-01-01\n"):
        assert [row[1]["load"] for row in read(content, percent)[0]] == [112.5, 30]
        assert [row[1]["load"] for row in read(content)[0]] == [1.125, 0.3]
    assert [row[1]["load"] for row in read(with_cells(C3=30), percent)[0]] == [1.125, 30]


def test_a_formula_may_give_empty_text():
    content = edited(rb'<c r="C3">.*?</c>', b'<c r="C3" t="str"><f>""</f><v></v></c>')
    assert read(content)[0][1][1] == {"room": "7"}


def test_sheets_are_chosen_and_those_left_out_are_named():
    content = by_openpyxl({"Example": ROWS[:2], "May": [HEADER, *[SECOND] * 40], "June ": ROWS})
    rows, warnings = read(content)
    assert len(rows) == 40
    assert re.search("Only the sheet 'May'.*'Example', 'June '", warnings)
    assert read(content, sheet="june") == (EXPECTED, "")
    with pytest.raises(InvalidError, match=r"no 'Mai'.*May"):
        read(content, sheet="Mai")


@pytest.mark.parametrize("ending", ["xls", "ods"])
def test_other_kinds_of_workbook_are_read(ending):
    assert read((SAVED / f"libreoffice.{ending}").read_bytes()) == (EXPECTED, "")
    with pytest.raises(InvalidError, match="Sheet 'Data', row 5, column time"):
        read((SAVED / f"libreoffice.{ending}").read_bytes(), columns='{"time": "fare_price"}')


def test_a_sheet_that_would_fill_the_memory_is_refused(sqlite_shop):
    refused(sqlite_shop.upload((SAVED / "far-apart.ods").read_bytes()), 413, "320 MiB")


def test_an_error_is_no_id():
    assert read(with_cells(B2="#N/A"))[0][0][1] == {"load": 1.125}


def test_what_may_be_misread_draws_a_warning():
    assert "have no price for fare or a bundle: row 3" in read(with_cells(D3="#DIV/0!"))[1]
    merged = by_openpyxl({"Data": ROWS}, lambda book: book.active.merge_cells("B2:B3"))
    assert "row 2, column room: it has cells that are merged across rows" in read(merged)[1]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: with_cells(D2="=D3/2"), "Sheet 'Data', row 2, column fare_bought: .* has no price"),
        (lambda: with_cells(D2="#DIV/0!"), "row 2, column fare_bought: .* has no price"),
        (lambda: with_cells(D3=-5.5), "'-5.5' is outside"),
        (lambda: with_cells({"D3": "d-mmm"}), "'1900-04-08' is not a number"),
        (lambda: with_cells(B3=1.23456789012345e18), "an id that a spreadsheet has rounded"),
        (lambda: by_openpyxl({"Data": [[], HEADER, [], [*FIRST[:4], "maybe"]]}), "row 4, column fare_bought"),
        (lambda: by_openpyxl({"A": [], "B": OWN[3:]}), "with `columns`. The sheet 'B' was read"),
        (lambda: with_cells()[:-100], "damaged workbook"),
        (lambda: edited(b"</sheetData>", b""), "damaged workbook"),
        (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "damaged workbook, has a password"),
    ],
)
def test_refusals_name_the_place_and_the_cause(make, words):
    with pytest.raises(InvalidError, match=words):
        read(make())


def test_formulas_that_were_never_calculated_are_no_prices(sqlite_shop):
    assert ok(sqlite_shop.upload(with_formulas(D2=0, D3=0)))["findings"][0]["code"] == "wrong_unit"


def test_a_workbook_is_read_where_its_memory_cannot_be_limited(tmp_path, monkeypatch):
    """As on macOS."""
    refusing = "import resource\ndef refuse(*_): raise ValueError\nresource.setrlimit = refuse\n"
    (tmp_path / "sitecustomize.py").write_text(refusing)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert read((SAVED / "libreoffice.ods").read_bytes())[0] == EXPECTED


def as_csv(rows):
    return "\n".join(";".join(map(str, row)) for row in rows).encode()


@pytest.mark.parametrize("write", [as_csv, lambda rows: by_xlsxwriter({"Data": rows})], ids=["csv", "xlsx"])
def test_columns_are_mapped(write):
    assert read(write(OWN), columns=MAPPING) == (EXPECTED, "")
    both = write([[*HEADER, "Rate", "Note"], [*FIRST[:3], 1, True, 1141.2, "a"], [*SECOND[:3], 1, False, 99, "b"]])
    rows, warnings = read(both, columns='{"rate": "fare_price", "Note": ""}')
    assert (rows, warnings) == (EXPECTED, "These columns are not in the offer, and were ignored: 'fare_price'.")
    for columns, words in (
        ("Rate=fare_price", "must be JSON"),
        ('{"Rate": "fare_prize"}', "Did you mean 'fare_price'"),
        ('{"Rates": "fare_price"}', "the header has no 'Rates'. Did you mean 'Rate'"),
        ('{"Rate": "load", "Note": "load"}', "two columns"),
    ):
        with pytest.raises(InvalidError, match=words):
            read(both, columns=columns)


def test_a_workbook_is_looked_at_tried_and_imported_sheet_by_sheet(shop):
    shop.put(covariates=COVARIATES)
    content = by_xlsxwriter({"About": [["By", "me"]], "May": OWN, "June": [OWN[3], [date(2026, 6, 1), *SECOND[1:]]]})

    def look(content, **options):
        return ok(shop.http.post("/offers/flights/columns", content=content, params=options))

    found, cells = look(content), ["1141.2", "99"]
    assert (found["sheets"], found["sheet"]) == (["About", "May", "June"], "May")
    assert found["columns"][3] == {"number": 4, "header": "Rate", "read_as": None, "examples": cells, "words": cells}
    assert set(HEADER) < set(found["choices"])
    assert [column["header"] for column in look(as_csv(OWN))["columns"]] == OWN[3]
    assert [column["read_as"] for column in look(content, sheet="June", columns=MAPPING)["columns"]] == HEADER
    assert ok(shop.upload(content, columns=MAPPING, dry_run=True))["imported"] == 2
    counts = [ok(shop.upload(content, columns=MAPPING, sheet=sheet))["imported"] for sheet in ("May", "June", "may")]
    assert counts == [2, 1, 0]
    assert "2026-02-01T14:05:09Z,0042,1.125,1141.20,yes" in shop.export()
    refused(shop.http.post("/offers/flights/columns", content=content[:200]), 422, "damaged")
