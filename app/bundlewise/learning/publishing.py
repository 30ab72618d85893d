"""Stores a new model, with its model of choice and the decisions and alerts that follow from it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import log1p

import numpy as np

from bundlewise.deciding.limits import as_array
from bundlewise.learning.retiring import retire_models
from bundlewise.learning.state import Learning
from bundlewise.logs import log
from bundlewise.models import model_table
from bundlewise.models.model_table import Model
from bundlewise.offers import offer_table
from bundlewise.offers.definition import BUNDLE
from bundlewise.pricing import learners
from bundlewise.pricing.adaptive.learner import AdaptiveLearner
from bundlewise.pricing.data import HIGH, LOW, REFERENCE, Customers
from bundlewise.pricing.encoding import id_code
from bundlewise.pricing.learner import Learner
from bundlewise.pricing.plans import clearly_better_terms
from bundlewise.pricing.stock.choice import Shown, fit_to_shown
from bundlewise.pricing.training import RECENT_CUSTOMERS, should_switch
from bundlewise.quotes import imports
from bundlewise.quotes.log import recent_customers
from bundlewise.quotes.observations import observations
from bundlewise.quotes.outcomes import is_left_out_in_doubt
from bundlewise.quotes.quote import Quote
from bundlewise.times import END_OF_TIME

# It rests on the latest sales, up to so many of them or of their items, among so many quotes.
MOST_SALES, MOST_ITEMS, MOST_QUOTES = 2000, 20_000, 200_000
# It is fitted again whenever the learner's rows have grown by this share, or by this number.
GROWTH, ROWS_A_FIT = 0.05, 5000

LEAST_QUOTES = 100
WIDER = 1.15


def publish(learning: Learning, learner: Learner, seconds: float) -> None:
    offer, state = learning.offer, learning.state
    latest = learning.log.latest_read(RECENT_CUSTOMERS)
    # Quotes that are now doubted may have pushed a model to a bound, and that model is gone.
    pressed = pressed_bounds([quote for quote in latest if not is_left_out_in_doubt(quote.reading)])
    alert = bound_alert(offer.names, pressed, learner, _recent_customers(learning, latest)) if pressed else None
    may_switch = (
        offer.definition.mechanism == "one_switch" and offer.switched_at is None and offer.definition.sells_bundles
    )
    switches = may_switch and should_switch(learner, _recent_customers(learning, latest))
    learner = with_choice(learning, learner, latest)
    model = Model(state.model_version + 1, learners.save(learner))
    with learning.saving() as connection:
        model_table.publish(connection, learning.key, model, learning.now())
        if switches:
            offer_table.switch(connection, learning.key, offer.revision, learning.now())
        state.model_version, state.fitted_at, state.learned = model.version, learning.now(), learner.rows
        state.fit_seconds += seconds
        learning.progress.at_bound, learning.progress.never_together = alert, _never_together(offer.names, learner)
        learning.stock_changed()
    learning.learner = learner
    retire_models(learning.database, offer, learning.saving)
    log.debug("model_published", version=model.version, rows=learner.rows, **learning.key._asdict())


def _never_together(names: Sequence[str], learner: Learner) -> list[tuple[str, str]]:
    pairs = learner.pairs.never_together(learner.design) if isinstance(learner, AdaptiveLearner) else ()
    return [(names[first], names[second]) for first, second in pairs]


def _recent_customers(learning: Learning, latest: list[Quote]) -> Customers:
    """Each customer has the offer's usual terms, scaled to the item that was asked for."""
    rows = observations(learning.offer, recent_customers(learning.database, learning.offer, latest, RECENT_CUSTOMERS))
    usual = as_array(learning.offer.usual_terms, learning.offer)
    terms = np.tile(usual, (len(rows), 1, 1))
    terms[..., :4] = np.round(usual[:, :4] * (rows.reference / usual[:, REFERENCE])[..., None])
    return Customers(rows.x, terms)


def with_choice(learning: Learning, learner: Learner, latest: Sequence[Quote]) -> Learner:
    """The learner that is about to be published, with its model of choice. `latest` has the latest quotes."""
    if not isinstance(learner, AdaptiveLearner):
        return learner
    before, has_pages = learning.learner, any(len(quote.terms.items) > 1 for quote in latest)
    choice = before.choice if isinstance(before, AdaptiveLearner) else learner.choice
    if _stage(learner.rows) != _stage(before.rows) or (has_pages and not choice.sales):
        shown = _shown(_sales(learning, has_pages=has_pages))
        choice = fit_to_shown(shown, choice) if shown else choice
    return replace(learner, choice=choice)


def _stage(rows: int) -> tuple[int, int]:
    return int(log1p(rows) / GROWTH), rows // ROWS_A_FIT


def _sales(learning: Learning, *, has_pages: bool) -> Iterator[Quote]:
    if has_pages:
        since = learning.log.time_of_latest(MOST_QUOTES, 0, END_OF_TIME) or 0
        yield from learning.log.newest_page_sales(since)
    for rows in imports.rows(learning.database, learning.offer):
        if not any(row.terms.items for row in rows):
            return
        yield from rows


def _shown(quotes: Iterable[Quote]) -> Shown | None:
    """Returns None if no buyer had a choice."""
    items, sales = list[tuple[float, ...]](), 0
    for quote in quotes:
        prices, bought, typical = quote.decision.alternatives, quote.outcome.item, quote.terms.references[0]
        if len(prices) > 1 and bought in prices:
            items += [
                (sales, id_code("", a.name), a.reference / typical, prices[a.name] / typical, a.name == bought)
                for a in quote.terms.items
                if a.name in prices
            ]
            sales += 1
        if sales >= MOST_SALES or len(items) >= MOST_ITEMS:
            break
    if not items:
        return None
    sale, code, reference, price, is_bought = np.array(items).T
    return Shown(sale.astype(int), code, reference, price - reference, is_bought > 0)


def pressed_bounds(recent: Sequence[Quote]) -> dict[str, str]:
    """For each learned price that mostly could not have gone a step further, the bound that stopped it."""
    shown, at_low, at_high = Counter[str](), Counter[str](), Counter[str]()
    for quote in recent:
        for key, ranges in _ranges(quote) if quote.source == "learner" and quote.decision.alternatives else ():
            if any(high - low >= 2 * step for _, low, high, step in ranges):
                shown[key] += 1
                at_low[key] += all(price - step < low for price, low, _, step in ranges)
                at_high[key] += all(price + step > high for price, _, high, step in ranges)
    return {
        key: "min_price" if at_low[key] > at_high[key] else "max_price"
        for key, count in shown.items()
        if count >= LEAST_QUOTES and at_low[key] + at_high[key] > count / 2
    }


def _ranges(quote: Quote) -> Iterator[tuple[str, list[tuple[int, int, int, int]]]]:
    """For each key: its price, bounds and step. The lead has them once for each alternative."""
    terms, decision = quote.terms, quote.decision.before_discount or quote.decision
    parts = [terms.products[name] for name in decision.bundled]
    low, high = sum([line.low for line in parts]), sum([line.high for line in parts])
    yield (
        decision.lead,
        [(decision.alternatives[a.name], a.low + low, a.high + high, a.step) for a in terms.alternatives if a.role],
    )
    for name, price in decision.add_ons.items():
        line = terms.products[name]
        yield name, [(price, line.low, line.high, line.step)]


def bound_alert(names: Sequence[str], pressed: dict[str, str], learner: Learner, recent: Customers) -> str:
    """A price can sit at a bound on a guess. So a wider range is advised only if the model is sure of it."""
    guess, draws = learner.demand(recent.x, recent.reference), learner.plausible_demands(recent.x, recent.reference)
    sure = []
    for key, bound in pressed.items():
        wider, parts = recent.terms.copy(), [key in (name, BUNDLE) for name in names]
        side, factor = (LOW, 1 / WIDER) if bound == "min_price" else (HIGH, WIDER)
        wider[:, parts, side] = np.round(wider[:, parts, side] * factor)
        if clearly_better_terms(guess, draws, recent.terms, wider):
            sure.append(key)
    places = " and ".join(f"the price of {key} sits at {bound}" for key, bound in pressed.items())
    if sure:
        advice = f"The data show that a wider range for {' and '.join(sure)} would earn more."
    else:
        advice = "The data do not show that going past it would earn more, so leave it for now."
    return f"For most customers {places}. {advice}"
