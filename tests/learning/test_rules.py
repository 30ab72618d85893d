"""The rules for which quotes count, on arrays alone."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bundlewise.learning.rules.columns import ANONYMOUS, QuoteColumns, readable
from bundlewise.learning.rules.misleading import find_floods
from bundlewise.learning.rules.readings import RuleState, read_quotes
from bundlewise.learning.rules.repeats import DAY, find_repeats, matching, searches_of, shared_customers
from bundlewise.learning.rules.silence import Silence
from bundlewise.pricing.stock.silences import find_silences
from bundlewise.quotes import outcomes

WINDOW, LATER = 50, 10**9
BITS = {
    ".": 0,
    "n": outcomes.encode([False, None]),
    "y": outcomes.encode([True, False]),
    "b": outcomes.encode([True, True]),
    "?": outcomes.encode([True, None]),
    "v": outcomes.VOID,
}
LETTERS = {None: "+", "waiting": "w", "void": "v", "unanswered": "u", "feedback_silent": "s", "no_declines": "d"}


def page_of(reports, **columns):
    """A quote a microsecond: silent (.), declined (n), bought (y), with its add-on (b) or that unknown (?), or void."""
    time, ones = np.arange(len(reports)) + 1000, np.ones(len(reports), int)
    page = QuoteColumns(
        time,
        time + WINDOW,
        np.array([BITS[each] for each in reports], int),
        0 * ones,
        np.array([BITS[each] & outcomes.ADD_ON_DECLINES for each in reports], bool),
        *[ones < 0] * 4,
        2 * ones,
        1.0 * ones,
        ANONYMOUS * ones,
        ANONYMOUS * ones,
    )
    return replace(page, **{name: np.array(values) for name, values in columns.items()})


def read(page, rule_state=None, silent_until=None, *, now=LATER, ignore=False):
    return read_quotes(page, rule_state or RuleState(), silent_until, now=now, window=WINDOW, ignore=ignore)


def letters(readings):
    return "".join(LETTERS[outcomes.why_left_out(each)] for each in readings.tolist())


@pytest.mark.parametrize(
    ("reports", "count"),
    [("", 0), ("...", 0), ("y", 1), ("?", 0), (".....n..", 6), ("n......n", 1), ("yb......n", 0), ("yn......n", 2)],
)
def test_reading_passes_over_a_few_open_quotes(reports, count):
    assert readable(page_of(reports), 0, latest_waiting=np.zeros(0, bool), waiting=0, unexpired=0) == count


@pytest.mark.parametrize(
    ("latest_waiting", "waiting", "unexpired", "count"),
    [(0, 5, 100, 1), (0, 5, 300, 3), (9, 9, 10_000, 3), (10, 10, 10_000, 1)],
)
def test_open_quotes_before_the_page_count_too(latest_waiting, waiting, unexpired, count):
    latest = np.arange(100) >= 100 - latest_waiting
    assert readable(page_of("n.n"), 0, latest_waiting=latest, waiting=waiting, unexpired=unexpired) == count


@pytest.mark.parametrize(
    ("reports", "expected"),
    [
        ("yn" * 50 + "." * 23 + "n", "+" * 124),
        ("yn" * 50 + "." * 24 + "n", "+" * 100 + "s" * 24 + "+"),
        ("yn" * 50 + "." * 12 + "v" + "." * 12, "+" * 100 + "s" * 12 + "v" + "s" * 12),
        (".........y" * 100 + "." * 230, "+" * 1230),
        (".........y" * 100 + "." * 241, "+" * 1000 + "s" * 241),
        ("." * 60 + "y", "s" * 10 + "+" * 51),
    ],
    ids=["short", "long", "with a void", "few report, short", "few report, long", "before the first report"],
)
def test_a_silence_is_an_outage_if_many_reports_were_due(reports, expected):
    assert letters(read(page_of(reports)).readings) == expected


@pytest.mark.parametrize(
    "excuse", [{"price_level": [1.0] * 100 + [3.0] * 200}, {"search": [ANONYMOUS] * 100 + [7] * 200}]
)
def test_high_prices_and_reloads_are_no_outage(excuse):
    reports = ".y" * 50 + "." * 200
    assert letters(read(page_of(reports)).readings)[100:] == "s" * 200
    assert letters(read(page_of(reports, **excuse)).readings) == "+" * 300


def test_silence_counts_where_no_rate_is_known():
    found = read(page_of("." * 30), RuleState(Silence(last_report_at=1)))
    assert (letters(found.readings), found.for_next.silence.run_reports_due) == ("+" * 30, 0)


def test_under_ignore_purchases_need_declines_beside_them():
    found = read(page_of("n" + ".y" * 22 + "ny"), ignore=True)
    assert letters(found.readings) == "+" + "u+" * 19 + "ud" * 3 + "++"
    untrusted = read(page_of("nbbyb"), ignore=True).readings & outcomes.ADD_ONS_UNTRUSTED
    assert untrusted.nonzero()[0].tolist() == [1, 2]


@pytest.mark.parametrize("ignore", [False, True])
def test_a_quote_keeps_the_setting_under_which_it_was_first_read(ignore):
    first = read(page_of("n.y"), ignore=ignore).readings
    assert read(page_of("n.y", earlier_reading=first), ignore=not ignore).readings.tolist() == first.tolist()


def test_purchases_among_a_bunch_of_open_quotes_wait_even_in_a_page_that_was_let_through():
    assert letters(read(page_of("n" + ".y" * 15), now=0).readings) == "+" + "w+" * 10 + "ww" * 5


stretches = st.lists(
    st.tuples(st.sampled_from([".", ".", "n", "yn", "..y", ".b", "v", "?.n"]), st.integers(1, 90)),
    min_size=1,
    max_size=8,
)


@settings(max_examples=150)
@given(stretches, st.booleans(), st.data())
def test_where_the_log_is_cut_into_pages_makes_no_difference(stretches, ignore, data):
    reports = "".join(pattern * count for pattern, count in stretches)
    random = np.random.default_rng(len(reports))
    page = page_of(
        reports, price_level=random.uniform(0.5, 2, len(reports)), search=random.integers(-1, 3, len(reports))
    )
    cuts = sorted(data.draw(st.sets(st.integers(0, len(page)), max_size=6)) | {0, len(page)})
    pages, rule_states = [page[start:stop] for start, stop in pairwise(cuts)], [RuleState()]
    for each in pages:
        rule_states.append(read(each, rule_states[-1], ignore=ignore).for_next)
    silent_until, readings = None, []
    for each, rule_state in zip(pages[::-1], rule_states[-2::-1], strict=True):
        some, _, silent_until, _ = read(each, rule_state, silent_until, ignore=ignore)
        readings = some.tolist() + readings
    whole = read(page, ignore=ignore)
    assert readings == whole.readings.tolist()
    assert rule_states[-1].silence.is_alarming == whole.for_next.silence.is_alarming
    assert rule_states[-1].declines == whole.for_next.declines


@given(st.lists(st.tuples(st.integers(0, 2), st.sampled_from("ny"), st.integers(1, 40)), min_size=1), st.data())
def test_of_a_customers_searches_the_first_bought_counts_or_else_the_last(made, data):
    search, reports, pauses = zip(*made, strict=True)
    time = np.cumsum(pauses)
    searches = searches_of(page_of(reports, search=search, time=time, expires_at=time + WINDOW))

    def is_repeat(i):
        near = [j for j in range(len(made)) if search[j] == search[i] and abs(time[j] - time[i]) < WINDOW]
        return any((j < i and reports[j] == "y") or (j > i and reports[i] == "n") for j in near)

    cut = data.draw(st.integers(0, len(made)))
    others = np.concatenate([searches[:0], *matching({0: searches[:cut]}, searches[cut:]).values()])
    assert find_repeats(searches[cut:], others).is_repeat.tolist() == [is_repeat(i) for i in range(cut, len(made))]


@pytest.mark.parametrize(
    ("quotes_a_day", "bought_one_in", "days", "is_shared"),
    [
        pytest.param(45, 3, 3, True, id="a small shop"),
        pytest.param(45, 25, 30, True, id="a small shop where few buy"),
        pytest.param(16, 3, 7, True, id="a tiny shop"),
        pytest.param(5, 35, 365, False, id="a loyal customer"),
        pytest.param(10, 5, 180, False, id="a commuter who buys twice a day"),
        pytest.param(30, 30, 60, False, id="one who searches often and buys daily"),
        pytest.param(200, 400, 10, False, id="one who searches all day"),
    ],
)
def test_a_shared_customer_is_told_from_a_keen_one_across_days(quotes_a_day, bought_one_in, days, is_shared):
    count = quotes_a_day * days
    time = np.sort(np.random.default_rng(0).integers(DAY, size=(days, quotes_a_day))) + DAY * np.arange(days)[:, None]
    reports = ["n" if number % bought_one_in else "y" for number in range(count)]
    assert shared_customers(page_of(reports, time=time.ravel(), customer=[7] * count)) == ({7} if is_shared else set())


def hours_of(*days):
    """Each day has 2 requests an hour and 8 sales, with so many more of each spread over its first so many hours."""
    requests, sales = np.full((len(days), 24), 2), np.tile(np.arange(24) % 3 == 0, (len(days), 1)).astype(int)
    for day, (asked, sold, hours) in enumerate(days):
        requests[day, :hours] += asked // hours
        sales[day, :hours] += sold // hours
    return requests, sales


@pytest.mark.parametrize(
    ("odd_day", "flooded"),
    [
        pytest.param((6000, 0, 1), 1, id="in an hour"),
        pytest.param((6000, 0, 12), 12, id="in half a day"),
        pytest.param((960, 0, 24), 24, id="slowly"),
        pytest.param((6000, 900, 3), 0, id="a rush"),
        pytest.param((6000, 72, 24), 0, id="a campaign whose visitors seldom buy"),
        pytest.param((96, 0, 24), 0, id="a busy day"),
    ],
)
def test_a_flood_is_many_requests_that_do_not_buy(odd_day, flooded):
    found = find_floods(*hours_of(*[(0, 0, 1)] * 9, odd_day))
    assert found.sum(axis=1).tolist() == [0] * 9 + [flooded]


def test_a_launch_after_some_days_of_trials_is_no_flood():
    requests, sales = np.zeros((2, 7, 24), int)
    requests[:5, 10], sales[:5, 10] = 6, 4
    requests[5:], sales[5:, ::3] = 60, 1
    assert not find_floods(requests, sales).any()


def test_a_silence_is_a_gap_that_is_unlike_the_offer():
    weekdays = np.array([day + hour / 24 for day in range(42) if day % 7 < 5 for hour in range(9, 17)])
    assert find_silences(weekdays, 2000, now=42.3) == []
    assert find_silences(weekdays, 2000, now=56) == [(weekdays[-1], 56)]
    assert find_silences(np.arange(0, 60, 4.0), 15, now=75) == []
