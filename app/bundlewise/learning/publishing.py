"""Stores a new model, with the decisions and the alerts that follow from it."""

import numpy as np

from bundlewise.deciding.limits import as_array
from bundlewise.domain.observations import observations
from bundlewise.domain.quote import Quote
from bundlewise.learning.bounds import bound_alert, pressed_bounds
from bundlewise.learning.choices import with_choice
from bundlewise.learning.state import Learning
from bundlewise.logs import log
from bundlewise.offers.past_models import retire_models
from bundlewise.pricing import learners
from bundlewise.pricing.data import REFERENCE, Customers
from bundlewise.pricing.learner import Learner
from bundlewise.pricing.training import RECENT_CUSTOMERS, should_switch
from bundlewise.store import models, offers
from bundlewise.store.log import recent_customers
from bundlewise.store.models import Model


def publish(learning: Learning, learner: Learner, seconds: float) -> None:
    offer, state = learning.offer, learning.state
    latest = learning.log.latest_read(RECENT_CUSTOMERS)
    pressed = pressed_bounds(latest)
    alert = bound_alert(offer.names, pressed, learner, _recent_customers(learning, latest)) if pressed else None
    may_switch = (
        offer.definition.mechanism == "one_switch" and offer.switched_at is None and offer.definition.ancillaries
    )
    switches = may_switch and should_switch(learner, _recent_customers(learning, latest))
    learner = with_choice(learning, learner, latest)
    model = Model(state.model_version + 1, learners.save(learner))
    with learning.saving() as connection:
        models.publish(connection, learning.key, model, learning.now())
        if switches:
            offers.switch(connection, learning.key, offer.revision, learning.now())
        state.model_version, state.fitted_at, state.learned = model.version, learning.now(), learner.rows
        state.fit_seconds += seconds
        learning.progress.at_bound = alert
        learning.stock_changed()
    learning.learner = learner
    retire_models(learning.database, offer, learning.saving)
    log.debug("model_published", version=model.version, rows=learner.rows, **learning.key._asdict())


def _recent_customers(learning: Learning, latest: list[Quote]) -> Customers:
    """Each customer has the offer's usual terms, scaled to the item that was asked for."""
    rows = observations(learning.offer, recent_customers(learning.database, learning.offer, latest, RECENT_CUSTOMERS))
    usual = as_array(learning.offer.usual_terms, learning.offer)
    terms = np.tile(usual, (len(rows), 1, 1))
    terms[..., :4] = np.round(usual[:, :4] * (rows.reference / usual[:, REFERENCE])[..., None])
    return Customers(rows.x, terms)
