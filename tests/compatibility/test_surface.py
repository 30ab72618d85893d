import json

import pytest

from tests.compatibility.surface import NAMES, OPENAPI, breaking_changes, current_openapi, public_names

RECORD = "run `python -m tests.compatibility.surface` to record what was added"


def snapshot():
    return json.loads(OPENAPI.read_text())


def test_the_api_keeps_its_promises():
    assert breaking_changes(snapshot(), current_openapi()) == []
    assert breaking_changes(current_openapi(), snapshot()) == [], RECORD


def test_the_python_names_and_the_command_line_keep_their_promises():
    promised = set(NAMES.read_text().splitlines())
    assert promised - set(public_names()) == set()
    assert set(public_names()) - promised == set(), RECORD


@pytest.mark.parametrize(
    ("change", "breaks"),
    [
        (lambda paths, _: paths.pop("/preview"), True),
        (lambda _, schemas: schemas["Quote"]["properties"].pop("add_ons"), True),
        (lambda _, schemas: schemas["Quote"]["properties"]["model_version"].update(type="string"), True),
        (lambda _, schemas: schemas["QuoteRequest"].update(required=["offer"]), True),
        (lambda _, schemas: schemas["QuoteRequest"]["properties"].pop("customer"), True),
        (lambda _, schemas: schemas["QuoteBatch"]["properties"]["quotes"].update(maxItems=10), True),
        (lambda _, schemas: schemas["QuoteBatch"]["properties"]["quotes"].update(maxItems=2000), False),
        (
            lambda _, schemas: schemas["QuoteRequest"]["properties"].update(new={"type": "string", "maxLength": 1}),
            False,
        ),
        (lambda _, schemas: schemas["Quote"]["properties"].update(new={"type": "string"}), False),
    ],
)
def test_the_check_tells_a_break_from_an_addition(change, breaks):
    changed = snapshot()
    change(changed["paths"], changed["components"]["schemas"])
    assert bool(breaking_changes(snapshot(), changed)) == breaks
