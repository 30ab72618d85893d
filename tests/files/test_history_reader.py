import io
import re
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bundlewise.errors import InvalidError
from bundlewise.files.layout import ImportOptions
from bundlewise.files.opening import open_history
from bundlewise.files.reader import HistoryReader, Setting
from bundlewise.files.tabular.text import escape, unescape
from bundlewise.quotes.outcomes import decode
from bundlewise.times import from_micros
from tests.support.arrays import spec
from tests.support.shop import OFFER, SEAT

CITIES = {
    "city": {"type": "category", "values": ["Zürich", "New York", "Łódź"]},
    "days_ahead": OFFER["covariates"]["days_ahead"],
}
PLAIN = "city,days_ahead,fare_price,fare_bought,bag_price,bag_bought\n"
PLAIN += "Zürich,2.5,1141.20,yes,28.40,no\nNew York,3,99,no,5,\n"
EXPECTED = [
    ({"city": "Zürich", "days_ahead": 2.5}, {"fare": 114_120, "bag": 2840}, (True, False)),
    ({"city": "New York", "days_ahead": 3}, {"fare": 9900, "bag": 500}, (False, None)),
]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "plain": PLAIN.encode(),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": PLAIN.replace("\n", "\r\n").encode(),
    "cr": PLAIN.replace("\n", "\r").encode(),
    "tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": GERMAN.encode(),
    "sep line": f"sep=;\r\n{GERMAN}".encode("utf-8-sig"),
    "thousands and signs": GERMAN.replace("1141,20", "1.141,20 €").replace("99", "EUR 99,-").encode("cp1252"),
    "quoted thousands": PLAIN.replace("1141.20", '"€1,141.20"').encode(),
    "spaced thousands": GERMAN.replace("1141", "1\u202f141").encode(),
    "other booleans": PLAIN.replace("yes", "TRUE").replace("no", "0").encode(),
    "case and spacing": PLAIN.replace("fare_price", " Fare Price (EUR)")
    .replace("New York", "new  york ")
    .upper()
    .encode(),
    "spaces after commas": PLAIN.replace(",", ", ").encode(),
    "decomposed letters": PLAIN.replace("ü", "u\u0308").encode(),
    "title and empty rows": ('Past offers, "2026\n\n' + PLAIN.replace("\nNew", "\n,,,,,\n\nNew")).encode(),
    "extra columns": PLAIN.replace("\n", ",note,\n").encode(),
    "short last cell": PLAIN.replace("5,\n", "5").encode(),
    "null for blank": PLAIN.replace("5,\n", "5,N/A\n").encode(),
}


def read(content, offer=None, **options):
    offer = spec(**{"covariates": CITIES} | (offer or {}))
    file, options = io.BytesIO(content.encode() if isinstance(content, str) else content), ImportOptions(**options)
    with open_history(file, offer, options) as table:
        reader = HistoryReader(table, offer, options, Setting())
        return [row for rows in reader.chunks() for row in rows], list(
            map(table.findings.text, table.findings.warnings)
        )


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_every_ordinary_variant_reads_the_same(content):
    assert [(r.covariates, r.decision.prices, decode(r.reading, 2)) for r in read(content)[0]] == EXPECTED


def test_the_code_page_is_told_by_the_offers_own_words():
    (record,), _ = read("city,fare_price,fare_bought\nŁódź,1,no\n".encode("cp1250"))
    assert record.covariates == {"city": "Łódź"}


@pytest.mark.parametrize("encoding", ["mac-roman", "cp850"])
def test_another_code_page_is_not_misread(encoding):
    with pytest.raises(InvalidError, match=r"Row 2, column city.*`encoding`"):
        read(PLAIN.encode(encoding))
    assert read(PLAIN.encode(encoding), encoding=encoding)[0][0].covariates["city"] == "Zürich"


@pytest.mark.parametrize(
    ("cells", "offer", "options", "expected"),
    [
        (["1.234", "99,50"], {}, {}, 123_400),
        (["1,234", "99.50"], {}, {}, 123_400),
        (["141,200"], {}, {}, 14_120),
        (["1.234"], {}, {}, 123_400),
        (["1.234"], {}, {"decimal": "point"}, 123),
        (["1,234"], {"currency": "JPY"}, {}, 1234),
        (["120.500"], {"currency": "KWD"}, {}, 120_500),
        (["1'234.50"], {}, {}, 123_450),
        (["1,23,456.00"], {}, {}, 12_345_600),
        (["1.2E+3"], {}, {}, 120_000),
    ],
)
def test_a_number_is_read_from_its_column_or_the_offers_range(cells, offer, options, expected):
    content = "fare_price;fare_bought\n" + "".join(f"{cell};no\n" for cell in cells)
    assert read(content, offer, **options)[0][0].decision.prices == {"fare": expected}


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["2026-03-04T14:05:00Z"], {}),
        (["2026-03-04 15:05+01:00"], {}),
        (["2026/03/04 14:05"], {}),
        (["04.03.2026 14:05"], {}),
        (["04/03/2026 14:05", "13/03/2026"], {}),
        (["3/4/26 2:05 PM", "3/13/26"], {}),
        (["03/04/2026 14:05"], {"date_order": "mdy"}),
        (["4 Mar 2026 14:05"], {}),
        (["March 4, 2026 2:05pm"], {}),
        (["Wed, 04 Mar 2026 14:05:00 GMT"], {}),
        (["46085.5868055556"], {}),
        (["1772633100"], {}),
        (["1772633100000"], {}),
    ],
)
def test_the_usual_date_spellings(cells, options):
    records, _ = read("time;fare_price;fare_bought\n" + "".join(f"{cell};1;no\n" for cell in cells), **options)
    assert from_micros(records[0].created_at) == datetime(2026, 3, 4, 14, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "No header"),
        (b"PK\x03\x04", "as .xlsx or CSV"),
        (PLAIN.encode().replace(b"New York", b"New\xe9York"), "stray byte"),
        ("fare_price\n1\n", "no fare_bought"),
        ("fare_price,fare_bought,Fare Price\n", "two columns"),
        ("title\nfare_price,fare_bought\n1,no\n\nabc,no\n", "Row 5, column fare_price: 'abc' is not a number"),
        ("fare_price,fare_bought\n1,maybe\n", "Row 2, column fare_bought"),
        ("fare_price,fare_bought\n-1,no\n", "limits"),
        ("fare_price,fare_bought\n$1,no\n", "not the offer's currency"),
        ("fare_price,fare_bought\n1,20,no\n", "3 cells"),
        ('fare_price,fare_bought,x\n1,no,"open\n2,no,\n', "quotation marks"),
        ("fare_price,fare_bought\n,yes\n", "has no price"),
        ("fare_price,fare_bought,bag_price,bag_bought\n1,no,1,yes\n", "declined"),
        ("fare_price,fare_bought,bundle_price,bundle_bought\n1,no,2,no\n", "both"),
        ("days_ahead;fare_price;fare_bought\n1,100;1;no\n", "may mean 1.100 or 1100. Set `decimal`"),
        ("time,fare_price,fare_bought\n01/02/2026,1,no\n", "may mean 2026-02-01 or 2026-01-02. Set `date_order`"),
        ("time,fare_price,fare_bought\nMarch,1,no\n", "not a date"),
        ("fare_price,fare_bought\n" + "1" * 1_200_000, "limit of 1000000"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_is_wrong_or_ambiguous_is_named(content, words):
    with pytest.raises(InvalidError, match=words):
        read(content)


def test_a_partial_bundle_is_stated_or_implied():
    content = "bundle_price,bundle_bought,seat_price,seat_bought,bundled\n1,yes,2,no,\n1,no,,,\n1,no,,,Seat\n"
    records, _ = read(content, {"ancillaries": [*OFFER["ancillaries"], SEAT]})
    assert [(list(each.terms.products), list(each.decision.prices)) for each in records] == [
        (["fare", "bag", "seat"], ["bundle", "seat"]),
        (["fare", "bag", "seat"], ["bundle"]),
        (["fare", "seat"], ["bundle"]),
    ]


def test_a_misleading_file_draws_warnings():
    _, warnings = read("note,city,fare_price,fare_bought,excluded\nx,Bern,9900,yes,\nx,,99,,\nx,,1,no,void\n")
    for words in (
        "'note'",
        "no column days_ahead",
        "'Bern'",
        "no outcome",
        "excluded",
    ):
        assert sum(words in warning for warning in warnings) == 1, words


@given(st.text() | st.text(";\t\r\n =+-@'\"x"))
def test_escaped_text_cannot_run_and_comes_back(text):
    assert not escape(text).startswith(("=", "+", "-", "@", "\t", "\r"))
    assert not re.search(r'[;\t\r\n][ "]*[=+@-]', escape(text))
    assert unescape(escape(text.strip())) == text.strip()


CELLS = st.one_of(
    st.text(max_size=8),
    st.from_regex(r"[-+€$(]?[0-9.,' /:eE]{1,14}", fullmatch=True),
    st.sampled_from(["yes", "no", "", "bag", '["x"]']),
)


@settings(max_examples=400)
@given(rows=st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=3), noise=st.binary(max_size=6), data=st.data())
def test_any_file_is_read_or_refused_but_never_crashes(rows, noise, data):
    columns = data.draw(st.permutations(["time", "days_ahead", "city", "bundled", "bag_list_price", "quote_id"]))[:2]
    lines = [
        [*columns, "fare_price", "fare_bought"],
        *([*row, "", "1", "no"][:2] + [*row[2:], "1", "no"][:2] for row in rows),
    ]
    encoding = data.draw(st.sampled_from(["utf-8", "utf-16", "cp1252"]))
    content = "\n".join(";".join(line) for line in lines).encode(encoding, errors="replace") + noise
    with suppress(InvalidError):
        assert all(0 <= price <= 10**14 for record in read(content)[0] for price in record.decision.prices.values())
