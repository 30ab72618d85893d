import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.shop import OFFER, SEAT, ok, refused


@pytest.fixture
def shop(shop):
    shop.put(mechanism="unbundled", ancillaries=[*OFFER["ancillaries"], SEAT])
    return shop


@pytest.mark.parametrize(
    ("messages", "fare", "bag"),
    [
        ([{"fare": True}], True, None),
        ([{"bag": True}], True, True),
        ([{"fare": True}, {"fare": False}], True, None),
        ([{"fare": False}, {"bag": True}], True, True),
        ([{"bag": False}], None, None),
        ([{"bag": False}, {"fare": True}], True, False),
        ([{"fare": False, "bag": False}], False, None),
        ([{"fare": False, "bag": False}, {"fare": True}], True, None),
    ],
)
def test_outcomes_merge(shop, messages, fare, bag):
    quote = shop.quote()
    answers = [shop.report_on(quote, **message) for message in messages]
    declines_a_purchase = any(answer is False and answers[-1]["outcomes"][key] for key, answer in messages[-1].items())
    assert ("refunded" in str(answers[-1].pop("warnings", ""))) == declines_a_purchase
    assert answers[-1] == {
        "quote_id": quote["quote_id"],
        "void": False,
        "outcomes": {"fare": fare, "bag": bag, "seat": None},
    }


MESSAGES = st.dictionaries(st.sampled_from(["fare", "bag", "seat"]), st.booleans()).filter(
    lambda outcomes: outcomes.get("fare", True) or not any(outcomes.values())
)


@settings(max_examples=30)
@given(messages=st.lists(MESSAGES, min_size=1, max_size=4), random=st.randoms())
def test_feedback_in_any_order_with_repeats_ends_in_the_same_state(shop, messages, random):
    one_by_one, shuffled = shop.quotes(2)
    for message in messages:
        expected = shop.report_on(one_by_one, **message)["outcomes"]
    shop.send(
        [
            {"quote_id": shuffled["quote_id"], "outcomes": each}
            for each in random.sample(messages * 2, 2 * len(messages))
        ]
    )
    assert ok(shop.http.get(f"/quotes/{shuffled['quote_id']}"))["outcomes"] == expected


def test_wrong_feedback_is_explained_and_spares_the_rest_of_its_batch(shop):
    quote_id = shop.quote()["quote_id"]
    wrong = [
        ({"quote_id": quote_id, "outcomes": {"bundle": True}}, 422, ["fare", "bag", "seat"]),
        ({"quote_id": quote_id, "outcomes": {"fare": False, "bag": True}}, 422, ["declined"]),
        ({"quote_id": quote_id}, 422, ["outcomes"]),
        ({"quote_id": "nope", "void": True}, 404, ["nope"]),
    ]
    for message, status, words in wrong:
        refused(shop.http.post("/feedback", json=message), status, *words)
    batch = [*(message for message, _, _ in wrong), {"quote_id": quote_id, "outcomes": {"fare": False}}]
    *errors, good = ok(shop.http.post("/feedback/batch", json={"feedback": batch}))["results"]
    assert [each["error"]["status"] for each in errors] == [422, 422, 422, 404]
    assert good["outcomes"] == {"fare": False, "bag": None, "seat": None}


def test_a_void_is_for_good(shop):
    quote = shop.quote()
    assert shop.report_on(quote, void=True)["void"]
    assert shop.report_on(quote, fare=True)["void"]
